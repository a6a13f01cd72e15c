/** The files that hold safety rules. `only` names the functions that hold them; the rest is for progress. */
export const TARGETS = {
  'ordering-bftsmart/voting-rules.ts': {},
  'ordering-bftsmart/proofs.ts': {},
  'ordering-bftsmart/protocol.ts': {},
  'ordering-bftsmart/voter.ts': { only: ['open', 'file', 'cast', 'act', 'step'] },
  'ordering-bftsmart/leader-change.ts': { only: ['report', 'collect', 'receive'] },
  'ordering-hotstuff/safety-rules.ts': {},
  'ordering-hotstuff/blocks.ts': {},
  'ordering-hotstuff/protocol.ts': {},
  'ordering-hotstuff/voter.ts': { only: ['greetLeader', 'consider'] },
  'ordering-hotstuff/committer.ts': { only: ['block'] },
  'actors/ordering/recovery.ts': { only: ['progress', 'testify', 'testimony'] },
  'actors/ordering/pacemaker.ts': { only: ['enter', 'follow', 'count', 'stop'] },
  'actors/ordering/herald.ts': { only: ['advanced'] },
  'actors/ordering/catch-up.ts': { only: ['page'] },
  'actors/ordering/views.ts': {},
  'actors/ordering/decided-log.ts': {},
  'protocol/committee.ts': {},
  'protocol/witness.ts': {},
  'protocol/sign-up.ts': {},
  'protocol/completion.ts': {},
  'protocol/receipt.ts': {},
  'actors/server/deduplication.ts': {},
  'actors/server/ledger.ts': {},
  'actors/server/batch-check.ts': {},
  'actors/verifier/jobs.ts': { only: ['batch', 'signatures', 'packSignatures'] },
  'actors/server/witness.ts': { only: ['vouch', 'run', 'examine'] },
  'actors/server/certifier.ts': { only: ['answer', 'awaited', 'delivered'] },
  'actors/client/broadcaster.ts': { only: ['beginNext', 'attempt', 'include', 'complete'] },
};

/** Fast tests that run beside those of test/safety. They may use `describe` and `it`, but no hooks. */
export const OTHER_TESTS = ['ordering/decided-log.test.ts', 'actors/ledger.test.ts'];
