/** The files that hold safety rules. `only` names the functions that hold them; the rest is for progress. */
export const TARGETS = {
  'ordering-bftsmart/voting-rules.ts': {},
  'ordering-bftsmart/proofs.ts': {},
  'ordering-bftsmart/protocol.ts': {},
  'actors/ordering/views.ts': {},
  'actors/ordering/decided-log.ts': {},
  'protocol/committee.ts': {},
  'protocol/witness.ts': {},
  'protocol/sign-up.ts': {},
};

/** Fast tests that run beside those of test/safety. They may use `describe` and `it`, but no hooks. */
export const OTHER_TESTS = ['ordering/decided-log.test.ts'];
