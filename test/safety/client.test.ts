import assert from 'node:assert/strict';
import { broadcaster } from '../../actors/client/broadcaster.js';
import { Progress, progressFormat } from '../../actors/client/state/progress.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { packEntry } from '../../protocol/entry.js';
import { checkReceipt } from '../../protocol/receipt.js';
import { reductionStatement } from '../../protocol/statements.js';
import { memoryJournal } from '../../storage/memory-store.js';
import { CLIENTS, clusterId, delivery } from './batches.js';
import { A, B, Cast, value } from './cast.js';
import { castOf, FIRST, SECOND } from './epochs.js';
import { Gate, solo } from './solo.js';

const ID = 3;
const [BROKER, OTHER_BROKER] = [0, 1];
const [signer] = CLIENTS;
const ENTRY = packEntry(true, A);

const broadcast = (messages) => ({ type: 'broadcast', messages });
const attempt = (change = {}) => ({
  type: 'attempt',
  broker: BROKER,
  binding: EMPTY,
  isFamiliar: false,
  ...change,
});
const SIGNED_UP = { type: 'signedUp', id: ID };
const certified = (height, { cast = new Cast(), ...options } = {}) =>
  delivery(cast, { id: ID, entry: ENTRY, height, ...options });

function include(sequence, change = {}, entry = ENTRY) {
  const { completion, proof } = certified(0, { entry });
  const message = { type: 'include', from: BROKER, proposal: 1, root: completion.root, sequence, ...proof };
  return { ...message, legitimacy: certified(sequence).completion, ...change };
}

function complete(height, options = {}, from = BROKER) {
  return {
    type: 'complete',
    from,
    height,
    proof: certified(height, options).proof,
    results: options.results ?? EMPTY,
  };
}

/** A client that has an id, and remembers `state` from an earlier life. */
function client(state = {}, { committee } = new Cast()) {
  const [gate, disk] = [new Gate(), memoryJournal()];
  const saves = [];
  const save = (bytes, receipt) => (saves.push({ bytes, receipt }), gate.pass(disk.save(bytes)));
  const progress = new Progress({ ...disk, save });
  const assignment = { id: ID, ...signer, ...certified(0).proof };
  void progress.update({ assignment, ...state });
  const turns = [];
  const actor = solo(
    () =>
      broadcaster({
        committee,
        signer,
        makeShare: async (statement) => signer.multiSign(statement),
        turn: { take: async () => void turns.push('take'), end: () => void turns.push('end') },
        progress,
        own: { bursts: progress },
      }),
    gate,
    'send',
    'receipted',
    'errand',
  );
  return { ...actor, committee, turns, saves, stored: () => new Progress(disk).state };
}

/** It has submitted A to OTHER_BROKER, and now tries BROKER. */
async function submitted(state = {}, cast = undefined) {
  const started = client(state, cast);
  await started.tell(SIGNED_UP, broadcast(A), attempt({ broker: OTHER_BROKER }), attempt());
  return started;
}

const requests = (emitted) => emitted.flatMap(({ request }) => request ?? []);
const receipts = (emitted) => emitted.flatMap(({ receipt }) => receipt ?? []);
const begun = (emitted) => emitted.filter(({ state }) => state === 'begun').length;
const after = (height) => ({ nextSequence: height, legitimacy: certified(height).completion });

describe('A client', () => {
  it('submits a burst only once its number is durable', async () => {
    const { tellStalled, stored } = client();
    const [early, late] = await tellStalled(SIGNED_UP, broadcast(A), attempt());
    assert.deepEqual([early, begun(late), requests(late)[0].sequence], [[], 1, 0]);
    assert.equal(stored().nextSequence, 1);
  });

  it('does nothing without an id or a burst', async () => {
    const everything = [attempt(), include(0), complete(1)];
    assert.deepEqual(await client().tell(broadcast(A), ...everything), []);
    const restarted = client({ pending: { sequence: 0, entry: ENTRY } });
    assert.deepEqual(await restarted.tell(...everything, complete(1, { id: 0 })), []);
    assert.deepEqual(await client().tell(SIGNED_UP, ...everything), []);
  });

  it('introduces itself, with its last certificate, on each session that does not know it', async () => {
    const { tell } = await submitted(after(2));
    const changes = [{}, { isFamiliar: true }, { isFamiliar: true, binding: hash() }];
    const sent = requests(await tell(...changes.map(attempt)));
    assert.deepEqual(
      sent.map(({ introduction }) => introduction !== null),
      [true, false, true],
    );
    assert.deepEqual(
      sent.map(({ legitimacy }) => legitimacy?.height),
      [2, undefined, 2],
    );
  });

  it('sends one burst at a time, each with a new number and the other parity', async () => {
    const { tell, stored, committee } = await submitted();
    assert.deepEqual(await tell(broadcast(B)), []);
    const [receipt] = receipts(await tell(complete(1)));
    assert.ok(checkReceipt(committee, receipt));
    const [{ sequence, entry }] = requests(await tell(attempt()));
    assert.deepEqual([sequence, entry, stored().legitimacy.height], [1, packEntry(false, B), 1]);
    await tell(broadcast(A), complete(2, { entry }));
    assert.deepEqual(requests(await tell(attempt()))[0].entry, ENTRY);
  });

  it('gives its journal the receipt with the write that clears the burst, and with no other', async () => {
    const { tell, saves } = await submitted();
    const [receipt] = receipts(await tell(include(1), broadcast(B), complete(2)));
    const withReceipt = saves.filter((save) => save.receipt);
    assert.deepEqual(
      withReceipt.map((save) => [save.receipt, progressFormat.decode(save.bytes).pending]),
      [[receipt, null]],
    );
  });

  it("holds a turn among its process's clients from each burst's start to its receipt", async () => {
    const { tell, turns } = await submitted();
    await tell(broadcast(B), complete(1));
    assert.deepEqual(turns, ['take', 'end', 'take']);
  });

  it('signs a root only once the number that goes with it is durable', async () => {
    const { tellStalled, stored } = await submitted();
    const [early, late] = (await tellStalled(include(1), include(1), include(0))).map(requests);
    const share = (sequence) => signer.multiSign(reductionStatement(clusterId, include(1).root, sequence));
    assert.deepEqual([early, late.map((request) => request.share)], [[], [1, 1, 0].map(share)]);
    assert.equal(stored().nextSequence, 2);
  });

  it('signs only so many roots for one attempt', async () => {
    const { tell } = await submitted();
    const shares = requests(await tell(...new Array(20).fill(include(0))));
    assert.ok(shares.length > 0 && shares.length < 20);
    assert.deepEqual(await tell(complete(1)), []);
  });

  it('needs no proof of a number that its own certificate covers', async () => {
    const { tell } = await submitted(after(2));
    assert.equal(requests(await tell(include(2, { legitimacy: null }))).length, 1);
  });

  for (const [flaw, message] of Object.entries({
    'from a broker that it is not trying': include(2, { from: OTHER_BROKER }),
    'under a number of an earlier burst': include(1),
    'that holds another entry': include(2, {}, packEntry(true, B)),
    'under an unproven number': include(3, { legitimacy: null }),
    'under a number above the proof': include(4, { legitimacy: certified(3).completion }),
    'under a number that too few vouch for': include(3, { legitimacy: certified(3, { by: [0] }).completion }),
  })) {
    it(`signs no root ${flaw}`, async () => {
      const { tell, stored } = await submitted(after(2));
      assert.deepEqual([await tell(message), stored().nextSequence], [[], 3]);
    });
  }

  it('takes no proof that is false, or that may be about an earlier burst', async () => {
    const { tell } = await submitted(after(2));
    const proofs = [
      complete(2),
      complete(3, { by: [0] }),
      complete(3, { entry: packEntry(true, value('c')) }),
    ];
    assert.deepEqual(await tell(...proofs), []);
  });

  it('sends a burst again if its certificate is too low for the next number', async () => {
    const { tell, stored } = await submitted();
    await tell(include(5));
    assert.deepEqual(await tell(complete(5, {}, OTHER_BROKER)), []);
    const emitted = await tell(complete(5));
    assert.deepEqual([receipts(emitted), begun(emitted), stored().pending.sequence], [[], 1, 0]);
    assert.deepEqual(await tell(include(9)), []);
    assert.equal(receipts(await tell(complete(6))).length, 1);
  });

  it('renumbers a refused burst, and sends it again once that is durable', async () => {
    const { tellStalled, stored } = await submitted();
    const [early, late] = await tellStalled(complete(7, { refused: [0] }));
    assert.deepEqual([early, receipts(late), begun(late)], [[], [], 1]);
    const { pending, nextSequence, legitimacy } = stored();
    assert.deepEqual([pending.sequence, nextSequence, legitimacy.height], [7, 8, 7]);
  });

  it('takes results only as they were certified, and no proof that could leave them out', async () => {
    const { tell } = await submitted();
    const reply = complete(1, { results: A[0] });
    const v1 = { type: 'complete', from: BROKER, height: 1, proof: certified(1).v1Proof };
    assert.deepEqual(await tell({ ...reply, results: B[0] }, { ...reply, results: EMPTY }, v1), []);
    assert.deepEqual(receipts(await tell(reply))[0].results, A);
  });

  it('shows no results if only its neighbour has any', async () => {
    const { tell } = await submitted();
    const [receipt] = receipts(await tell(complete(1, { results: A[0], resultsAt: 1 })));
    assert.equal(receipt.results, undefined);
  });

  it('sends a postponed burst again under the same number', async () => {
    const { tell, stored } = await submitted();
    const emitted = await tell(complete(7, { fate: 'postponed' }));
    assert.deepEqual([receipts(emitted), begun(emitted), stored().pending.sequence], [[], 1, 0]);
  });

  it('gives one receipt for a burst', async () => {
    const { tell } = await submitted();
    assert.equal(receipts(await tell(complete(1), complete(2))).length, 1);
  });

  it('does not send a refused burst again if its receipt came meanwhile', async () => {
    const { tellStalled } = await submitted();
    const [early, late] = await tellStalled(complete(7, { refused: [0] }), complete(8));
    assert.deepEqual([receipts(early).length, late], [1, []]);
  });

  it('signs no root for the next burst before it has chosen a broker', async () => {
    const { tell } = await submitted();
    await tell(broadcast(B), complete(1));
    assert.deepEqual(await tell(include(1, {}, packEntry(false, B))), []);
  });
});

describe('A client in a later epoch', () => {
  const later = () => submitted({}, castOf(SECOND));

  it('signs up to the height of the handover, and beyond it only with a proof of this epoch', async () => {
    const { tell } = await later();
    const signs = async (sequence, legitimacy) =>
      requests(await tell(include(sequence, { legitimacy }))).length;
    const [old, own] = [FIRST, SECOND].map((one) => certified(11, { cast: castOf(one) }).completion);
    assert.deepEqual([await signs(10, null), await signs(11, old), await signs(11, own)], [1, 0, 1]);
  });

  it('takes a completion of this epoch only, and gives a receipt that names it', async () => {
    const { tell, committee } = await later();
    assert.deepEqual(await tell(complete(11, { cast: castOf(FIRST) })), []);
    assert.ok(checkReceipt(committee, receipts(await tell(complete(11, { cast: castOf(SECOND) })))[0]));
  });
});
