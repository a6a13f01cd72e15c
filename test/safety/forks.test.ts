// Server 0 is faulty and rules the network. It signs with its own key alone, but for the certificates of views,
// which any slow network yields.
import assert from 'node:assert/strict';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { hashOf, headerOf, voteStatement } from '../../ordering-hotstuff/blocks.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { commitProof } from '../../ordering-hotstuff/messages.js';
import { ShardCollector } from '../../protocol/committee.js';
import { A, B, voteFor } from './cast.js';
import { staged } from './stage.js';

const CORRECT = { real: [1, 2, 3] };

describe('A faulty BFT-SMaRt leader cannot fork the log', () => {
  /** Runs slot 1 among `voters`, and shows the ACCEPTs to `deciders`. */
  async function runSlot(stage, view, payloads, voters, deciders) {
    await stage.say(0, voters, { type: 'propose', view, index: 1, payloads });
    for (const [phase, audience] of Object.entries({ write: voters, accept: deciders })) {
      const votes = stage.heard(0, phase).filter((vote) => vote.view === view);
      await stage.say(0, audience, stage.cast.vote(0, phase, voteFor(view, 1, payloads)));
      for (const vote of votes) await stage.say(vote.from, audience, vote);
    }
  }

  staged(bftsmart(), 'with a SYNC that carries less than its claims', CORRECT, async (stage, cast) => {
    await runSlot(stage, 0, A, [2, 3], [3]);
    assert.deepEqual([1, 2, 3].map(stage.log, stage), [[], [], ['a']]);

    await stage.enter(0, [1, 2], 4);
    const claims = stage.heard(0, 'stopdata').map(({ from, locked, signature }) => ({
      view: 0,
      index: 0,
      ...locked?.lock,
      server: from,
      signature,
    }));
    assert.deepEqual(claims.map(({ index }) => index).sort(), [0, 1]);
    await stage.say(0, [1, 2], {
      type: 'sync',
      view: 4,
      claims: [cast.claim(0, 4), ...claims],
      carried: null,
    });
    await runSlot(stage, 4, B, [1, 2], [1, 2]);
    assert.deepEqual([1, 2, 3].map(stage.log, stage), [[], [], ['a']]);
  });
});

describe('A faulty HotStuff leader cannot fork the log', () => {
  const attack = (title, script) => staged(hotstuff(), title, CORRECT, script);

  /** Proposes up to `length` blocks, each on the last, and returns the certificates that it gets. */
  async function grow(stage, voters, view, payloads, length, justify = null) {
    const { committee, signers } = stage.cast;
    const proposal = { type: 'proposal', view, justify, payloads };
    await stage.say(0, voters, proposal);
    const header = headerOf(view, justify, payloads);
    const signed = voteStatement(committee, header, hashOf(header));
    const collector = new ShardCollector(committee, signed, committee.quorum);
    const votes = stage.heard(0, 'vote').filter(({ hash }) => hash.equals(hashOf(header)));
    if (votes.length + 1 < committee.quorum) return [];
    const certificate = [{ from: 0, share: signers[0].multiSign(signed) }, ...votes]
      .map(({ from, share }) => collector.add(from, share))
      .find(Boolean);
    const qc = { header, certificate };
    return [qc, ...(length > 1 ? await grow(stage, voters, view, [], length - 1, qc) : [])];
  }

  /** Tries to have servers 1 and 2 commit B in slot 1. */
  async function commitRival(stage) {
    await stage.enter(0, [1, 2], 4);
    const chain = await grow(stage, [1, 2], 4, B, 3);
    await stage.say(0, [1, 2], { type: 'qc', qc: chain.at(-1) ?? null });
  }

  for (const length of [1, 2]) {
    attack(`with a page whose proof is a chain of ${length}`, async (stage) => {
      const chain = await grow(stage, [2, 3], 0, A, length);
      const headers = chain.map(({ header }) => header);
      const proof = commitProof.encode({ headers, certificate: chain.at(-1).certificate });
      await stage.say(0, 3, { type: 'page', first: 1, decisions: [{ payloads: A, proof }] });
      await commitRival(stage);
      assert.deepEqual([1, 2, 3].map(stage.log, stage), [['b'], ['b'], []]);
    });
  }

  attack('by showing one server a two-chain', async (stage) => {
    const [, qc] = await grow(stage, [2, 3], 0, A, 2);
    await stage.say(0, 3, { type: 'qc', qc });
    await commitRival(stage);
    assert.deepEqual([1, 2, 3].map(stage.log, stage), [['b'], ['b'], []]);
  });

  attack('by waiting for a locked server to restart', async (stage) => {
    const [, , qc] = await grow(stage, [2, 3], 0, A, 3);
    await stage.say(0, 3, { type: 'qc', qc });
    await stage.restart(2);
    await commitRival(stage);
    assert.deepEqual([1, 2, 3].map(stage.log, stage), [[], [], ['a']]);
  });
});
