import assert from 'node:assert/strict';
import { Subject } from 'rxjs';
import { changeFormat, verifyChange, verifyHandover } from '../../protocol/change.js';
import { changeWire } from '../../protocol/change-wire.js';
import { packEntry } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { hasEpoch, membershipAt, mergeMemberships, withTerms } from '../../protocol/lineage.js';
import { clusterIdOf, epochOf, serverIndexOf, termsDigest } from '../../protocol/membership.js';
import { checkReceipt, FALSE_RECEIPT, makeReceipt, receiptJudge } from '../../protocol/receipt.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { splitLinks } from '../../transport/epoch-links.js';
import { delivery } from './batches.js';
import { A } from './cast.js';
import {
  castOf,
  chainOf,
  changed,
  changePayload,
  FIRST,
  FORK,
  handoverOf,
  member,
  SECOND,
  terms,
  THIRD,
  Y,
} from './epochs.js';

const NEXT = terms([1, 2, 3, 4]);
const { handovers: BOTH } = THIRD.lineage;

describe('A change', () => {
  const holds = (payload, other = {}) =>
    verifyChange(castOf(SECOND).committee, { ...changeFormat.decode(payload), ...other });

  it('needs a quorum of approvals of its terms', () => {
    assert.equal(holds(changePayload(SECOND, NEXT)), true);
    assert.equal(holds(changePayload(SECOND, NEXT, [0, 1])), false);
    assert.equal(holds(changePayload(SECOND, NEXT), { next: terms() }), false);
  });

  it('is not approved by what was given in an earlier epoch', () => {
    assert.equal(holds(changePayload(FIRST, NEXT)), false);
  });

  it('begins with its mark', () => {
    assert.equal(changeFormat.decode(changePayload(FIRST, NEXT).fill(0, 0, 1)), undefined);
  });
});

describe('A handover', () => {
  const holds = (handover) => verifyHandover(castOf(SECOND).committee, handover);

  it('needs a quorum for its terms and its boundary', () => {
    const handover = handoverOf(SECOND, NEXT);
    assert.equal(holds(handover), true);
    assert.equal(holds(handoverOf(SECOND, NEXT, { by: [0, 1] })), false);
    for (const other of [{ next: terms() }, { height: 11 }, { index: 21 }, { checkpoint: Y }])
      assert.equal(holds({ ...handover, ...other }), false);
  });

  it('ends no later epoch than its own', () => assert.equal(holds(handoverOf(FIRST, NEXT)), false));
});

describe('An epoch', () => {
  it("has an id that covers all before it, and keeps the cluster's", () => {
    const other = changed(FORK, BOTH[1].next, { height: 30, index: 40 });
    const ids = [FIRST, SECOND, THIRD, FORK, other].map((one) => epochOf(one).id.toString('hex'));
    assert.equal(new Set(ids).size, 5);
    assert.equal(clusterIdOf(THIRD).toString('hex'), ids[0]);
  });

  it('has terms whose digest covers every field', () => {
    const [first, ...rest] = NEXT.servers;
    const addresses = [{ host: 'other' }, { port: 2 }].map((part) => ({ ...first.address, ...part }));
    const variants = [
      ...addresses.map((address) => ({ address })),
      ...['signingKey', 'multiKey', 'possession'].map((field) => ({ [field]: member(9)[field] })),
    ].map((part) => ({ servers: [{ ...first, ...part }, ...rest] }));
    for (const part of [...variants, { app: 'other' }, { ordering: 'other' }])
      assert.notDeepEqual(termsDigest({ ...NEXT, ...part }), termsDigest(NEXT));
  });

  it('is found again in a lineage that went through it, and in no other', () => {
    for (const [number, one] of [FIRST, SECOND, THIRD].entries()) {
      const past = membershipAt(THIRD, number);
      assert.deepEqual([past.servers, epochOf(past)], [one.servers, epochOf(one)]);
    }
    assert.equal(membershipAt(FIRST, 0), FIRST);
    const has = (one) => hasEpoch(SECOND, epochOf(one));
    assert.deepEqual([FIRST, SECOND, THIRD, FORK].map(has), [true, true, false, false]);
  });

  it('is merged only with those of its own history', () => {
    assert.equal(mergeMemberships(THIRD, SECOND), THIRD);
    assert.deepEqual(mergeMemberships(SECOND, THIRD), THIRD);
    assert.equal(mergeMemberships(FORK, THIRD), undefined);
  });

  it('knows a server by its key, and keeps the address that it has here', () => {
    const address = { host: 'near', port: 2 };
    const { servers } = withTerms({ ...FIRST, servers: [{ ...member(2), address }] }, NEXT);
    assert.deepEqual(servers, NEXT.servers.with(1, { ...member(2), address }));
    assert.deepEqual(
      [0, 3].map((place) => serverIndexOf(NEXT, member(place).signingKey)),
      [-1, 2],
    );
  });
});

describe('A chain', () => {
  function taking(membership, page) {
    const [chain, told] = [chainOf(membership), []];
    chain.changes$.subscribe((next) => told.push(epochOf(next).number));
    const isGenuine = chain.take(page);
    assert.deepEqual(chain.committee.epoch, epochOf(chain.membership));
    return [isGenuine, chain.epoch, told];
  }

  it('follows the handovers that are new to it, and says so once', () => {
    assert.deepEqual(taking(FIRST, { epoch: 0, handovers: BOTH }), [true, 2, [2]]);
    assert.deepEqual(taking(SECOND, { epoch: 0, handovers: BOTH }), [true, 2, [2]]);
    assert.deepEqual(taking(THIRD, { epoch: 0, handovers: BOTH }), [true, 2, []]);
  });

  it('skips no epoch, and stops at a forgery', () => {
    assert.deepEqual(taking(FIRST, { epoch: 1, handovers: [BOTH[1]] }), [true, 0, []]);
    const handovers = [BOTH[0], { ...BOTH[1], height: 31 }, BOTH[1]];
    assert.deepEqual(taking(FIRST, { epoch: 0, handovers }), [false, 1, [1]]);
  });
});

describe('A receipt of a cluster that has changed', () => {
  function receipt(membership, height, epoch = epochOf(membership).number) {
    const claim = { id: 3, entry: packEntry(true, A), height };
    return makeReceipt(3, height, claim.entry, delivery(castOf(membership), claim).proof, undefined, epoch);
  }
  const judge = (membership, one) => receiptJudge(membership, cheapCrypto)(one);

  it('holds only at the heights of the epoch that signed it', () => {
    const judged = receiptJudge(THIRD, cheapCrypto);
    const heights = (one) => [10, 11, 30, 31].filter((height) => !judged(receipt(one, height)));
    assert.deepEqual([FIRST, SECOND, THIRD].map(heights), [[10], [11, 30], [31]]);
  });

  it('names its own epoch, in one way', () => {
    assert.equal(judge(SECOND, receipt(SECOND, 11, 0)), FALSE_RECEIPT);
    const [first, second] = [receipt(FIRST, 5), receipt(SECOND, 11)];
    const withVersion = (version, { proof }) => Buffer.from(proof).fill(2 * version, 0, 1);
    assert.deepEqual([first.proof, second.proof], [withVersion(2, first), withVersion(3, second)]);
    const proof = Buffer.concat([withVersion(3, first), Buffer.of(0)]);
    assert.equal(checkReceipt(castOf(FIRST).committee, { ...first, proof }), false);
    assert.equal(checkReceipt(castOf(SECOND).committee, { ...second, proof: withVersion(4, second) }), false);
  });

  it('is not called false by a cluster file that is too old to tell', () => {
    assert.match(judge(FIRST, receipt(SECOND, 11)), /Update the file/);
    assert.equal(judge(SECOND, { ...receipt(SECOND, 11), client: 4 }), FALSE_RECEIPT);
  });
});

describe('The links of an epoch', () => {
  const BODY = Buffer.of(2, 5, 0, 7);
  const asked = (epoch) => ['across', changeWire.encode({ type: 'askHandovers', epoch })];

  function sent(epoch, view) {
    const frames = [];
    const send = (_, bytes) => frames.push(bytes);
    const views = splitLinks({ received$: new Subject(), send }, epoch);
    for (const peer of [1, 2]) views[view].send(peer, BODY);
    assert.equal(frames[0], frames[1]);
    return frames[0];
  }

  function heard(epoch, bytes) {
    const [received$, all] = [new Subject(), []];
    for (const [name, view] of Object.entries(splitLinks({ received$ }, epoch)))
      view.received$.subscribe({
        next: (frame) => all.push(name, frame.bytes),
        error: (error) => all.push(error),
      });
    received$.next({ from: 1, bytes });
    return all;
  }

  it('carry a frame to its own epoch, and to another only as a request for handovers', () => {
    const epochs = [0, 1, 257, LIMITS.changes];
    for (const from of epochs) {
      for (const to of epochs) {
        assert.deepEqual(heard(to, sent(from, 'within')), from === to ? ['within', BODY] : asked(from));
        assert.deepEqual(heard(to, sent(from, 'across')), ['across', BODY]);
      }
    }
    assert.equal(sent(0, 'within'), BODY);
  });

  it('take a malformed mark for no epoch', () => {
    for (const bytes of [Buffer.of(3, 1), Buffer.of(3, 0, 0), Buffer.of(3, 255, 255)])
      assert.deepEqual(heard(0, bytes), ['across', bytes.subarray(1)]);
    assert.deepEqual(heard(1, Buffer.of(3, 1, 0)), ['within', Buffer.of()]);
  });
});
