// Server 0 is faulty and rules the network. It signs with its own key alone, but for the certificates of views,
// which any slow network yields.
import assert from 'node:assert/strict';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { commitProof } from '../../ordering-hotstuff/messages.js';
import { hashOf, headerOf, sealOf, voteStatement } from '../../ordering-hotstuff/support/blocks.js';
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
  /** In place of payloads. */
  const SEALS = null;

  /** Proposes up to `length` blocks, or seals, each on the last, and returns the certificates that it gets. */
  async function grow(stage, voters, view, payloads, length, justify = null) {
    const { committee, signers } = stage.cast;
    await stage.say(0, voters, { type: payloads ? 'proposal' : 'seal', view, justify, payloads });
    const header = payloads ? headerOf(view, justify, payloads) : sealOf(view, justify);
    const signed = voteStatement(committee, header, hashOf(header));
    const collector = new ShardCollector(committee, signed, committee.quorum);
    const votes = stage.heard(0, 'vote').filter(({ hash }) => hash.equals(hashOf(header)));
    if (votes.length + 1 < committee.quorum) return [];
    const certificate = [{ from: 0, share: signers[0].multiSign(signed) }, ...votes]
      .map(({ from, share }) => collector.add(from, share))
      .find(Boolean);
    const qc = { header, certificate };
    return [qc, ...(length > 1 ? await grow(stage, voters, view, payloads && [], length - 1, qc) : [])];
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

  /** Shows server 3 the last certificate of a chain on A, both bare and as the proof in a page. */
  async function show(stage, chain) {
    const qc = chain.at(-1);
    await stage.say(0, 3, { type: 'qc', qc });
    const proof = commitProof.encode({
      headers: chain.map(({ header }) => header),
      certificate: qc.certificate,
    });
    await stage.say(0, 3, { type: 'page', first: 1, decisions: [{ payloads: A, proof }] });
  }

  /** A and B are both certified for slot 1, B in the later view. Returns their certificates. */
  async function certifyRivals(stage, lengthOfB = 1) {
    const [a] = await grow(stage, [2, 3], 0, A, 1);
    await stage.enter(0, [1, 2, 3], 4);
    const b = (await grow(stage, [1, 2], 4, B, lengthOfB)).at(-1);
    await stage.enter(0, [1, 2, 3], 8);
    return [a, b];
  }

  /** Tries to have servers 1 and 2 commit the chain of a certificate. */
  async function finish(stage, view, justify, payloads = []) {
    await stage.enter(0, [1, 2], view);
    const chain = await grow(stage, [1, 2], view, payloads, 3, justify);
    await stage.say(0, [1, 2], { type: 'qc', qc: chain.at(-1) ?? null });
  }
  const firstSlots = (stage) => [1, 2, 3].map((server) => stage.log(server)[0]);

  for (const count of [1, 2]) {
    attack(`by showing one server seal ${count} of three`, async (stage) => {
      const [a, b] = await certifyRivals(stage);
      const seals = await grow(stage, [2, 3], 8, SEALS, count, a);
      await show(stage, [a, seals.at(-1)]);
      await finish(stage, 12, b);
      assert.deepEqual(firstSlots(stage), ['b', 'b', undefined]);
    });
  }

  attack('by passing off a block and its first seal as committed', async (stage) => {
    const [a] = await grow(stage, [2, 3], 0, A, 1);
    await show(stage, [a, ...(await grow(stage, [2, 3], 0, SEALS, 1, a))]);
    await commitRival(stage);
    assert.deepEqual(firstSlots(stage), ['b', 'b', undefined]);
  });

  attack('by spreading three seals over two views', async (stage) => {
    const [a] = await grow(stage, [2, 3], 0, A, 1);
    const [first] = await grow(stage, [2, 3], 0, SEALS, 1, a);
    await stage.enter(0, [1, 2, 3], 4);
    const [b] = await grow(stage, [1, 2], 4, B, 1);
    await stage.enter(0, [1, 2, 3], 8);
    const [, third] = await grow(stage, [2, 3], 8, SEALS, 2, first);
    await show(stage, [a, third]);
    await finish(stage, 12, b);
    assert.deepEqual(firstSlots(stage), ['b', 'b', undefined]);
  });

  for (const [how, payloads] of [
    ['extending a rival in a later view', []],
    ['sealing a rival in a later view', SEALS],
  ]) {
    attack(`by sealing a block, and ${how}`, async (stage) => {
      const [a, b] = await certifyRivals(stage, 2);
      const [, , third] = await grow(stage, [2, 3], 8, SEALS, 3, a);
      await stage.say(0, 3, { type: 'qc', qc: third });
      await stage.restart(2);
      await finish(stage, 12, b, payloads);
      assert.deepEqual(firstSlots(stage), [undefined, undefined, 'a']);
    });
  }
});
