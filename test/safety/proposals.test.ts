import assert from 'node:assert/strict';
import { Subject } from 'rxjs';
import { approvalText, gatherApprovals, localProposal } from '../../nodes/changes/approval.js';
import { makeProposal, parseProposal, proposalText } from '../../nodes/changes/proposal.js';
import { regainEpoch } from '../../nodes/changes/regain.js';
import { clusterFileText, parseClusterFile } from '../../nodes/cluster-file.js';
import { verifyChange } from '../../protocol/change.js';
import { LIMITS } from '../../protocol/limits.js';
import { epochOf } from '../../protocol/membership.js';
import { replyFormat, requestFormat } from '../../protocol/wire.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { World } from '../../testing/world/world.js';
import { castOf, chainOf, changed, FIRST, FORK, member, SECOND, terms, THIRD } from './epochs.js';

const NEXT = terms([1, 2, 3, 4], 'log#2');
const refusal = (message) => ({ code: 'BAD_INPUT', message });
const range = (length) => Array.from({ length }, (_, i) => i);

describe('A proposal', () => {
  const parsed = (next, membership = SECOND) =>
    parseProposal(proposalText({ membership, next }), 'file', cheapCrypto);
  const made = (options, membership = SECOND) => makeProposal(membership, options, cheapCrypto).next;
  const same = terms([0, 1, 2, 3], 'log#2');

  it('may add, remove or replace servers, or change the backend or the application', () => {
    const five = changed(SECOND, terms([0, 1, 2, 3, 4], 'log#2'));
    assert.deepEqual(parsed(same, five).next, same);
    for (const next of [
      NEXT,
      terms(range(5), 'log#2'),
      { ...same, ordering: 'é'.repeat(127) + 'x' },
      { ...same, app: 'log#3' },
    ])
      assert.deepEqual(parsed(next).next, next);
    assert.deepEqual(made({ removeServers: [0], addServers: [member(4)] }), NEXT);
    assert.deepEqual(made({ application: { version: 3 } }), { ...same, app: 'log#3' });
  });

  const withServer = (place, other) => ({
    ...NEXT,
    servers: NEXT.servers.with(place, { ...NEXT.servers[place], ...other }),
  });
  for (const [flaw, next, message] of [
    ['changes nothing', same, /changes nothing/],
    ['reorders the servers', terms([1, 0, 2, 3], 'log#2'), /keep their order/],
    ['lists a server twice', terms([0, 1, 2, 3, 3], 'log#2'), /keep their order/],
    ['puts a newcomer first', terms([4, 1, 2, 3], 'log#2'), /keep their order/],
    ['swaps one key of a server', withServer(0, { multiKey: member(9).multiKey }), /another key/],
    [
      'adds a key that nobody has proven to hold',
      withServer(3, { multiKey: member(9).multiKey }),
      /possession/,
    ],
    ['goes back to an earlier version', terms(), /has had version 1/],
    ['has a name that is not printable', { ...NEXT, ordering: 'a\u001b' }, /printable/],
    ['has a name that is too long', { ...NEXT, ordering: 'é'.repeat(128) }, /printable/],
  ]) {
    it(`is refused if it ${flaw}`, () => assert.throws(() => parsed(next), refusal(message)));
  }

  it('is refused if it names an unknown server or the running version, or leaves too few servers', () => {
    assert.throws(() => made({ removeServers: [4] }), refusal(/no server 4/));
    assert.throws(() => made({ application: { version: 2 } }), refusal(/runs version 2/));
    assert.throws(() => made({ removeServers: [0] }), refusal(/leaves 3 servers/));
  });

  it('is refused if it could not be ordered, or its epoch could not be numbered', () => {
    const newcomer = member(4);
    for (const count of [LIMITS.servers - 4, LIMITS.servers])
      assert.throws(() => made({ addServers: new Array(count).fill(newcomer) }), refusal(/it is over/));
    const handovers = new Array(LIMITS.changes).fill(SECOND.lineage.handovers[0]);
    const worn = { ...SECOND, lineage: { ...SECOND.lineage, handovers } };
    assert.throws(() => made({ addServers: [newcomer] }, worn), refusal(/can change/));
  });

  it("is approved only for the operator's own cluster, in its latest epoch", () => {
    const local = (own) => localProposal({ membership: SECOND, next: NEXT }, own).membership;
    assert.deepEqual([local(FIRST), local(SECOND)], [SECOND, SECOND]);
    assert.throws(() => local({ ...FIRST, checkpointBytes: 1 }), refusal(/another cluster/));
    assert.throws(() => local(FORK), refusal(/forged/));
    assert.throws(() => local(changed(SECOND, NEXT)), refusal(/ended already.*It was this change/));
    assert.throws(() => local(changed(SECOND, terms(range(5)))), refusal(/ended already.*Another change/));
  });
});

describe('A cluster file', () => {
  const parsed = (membership) => parseClusterFile(clusterFileText(membership), 'file', cheapCrypto);

  it('has a certified lineage that ends in its own terms', () => {
    assert.deepEqual(epochOf(parsed(THIRD)), epochOf(THIRD));
    assert.throws(() => parsed(changed(FIRST, NEXT, { by: [0, 1] })), refusal(/not certified/));
    assert.throws(() => parsed({ ...SECOND, ...NEXT }), refusal(/not those of the last change/));
  });
});

describe('Approvals', () => {
  const proposal = { membership: SECOND, next: NEXT };
  const approval = (server, other = {}) => {
    return { source: 'file', text: approvalText({ ...proposal, ...other }, castOf(SECOND).signers[server]) };
  };
  const gathered = (...approvals) => gatherApprovals(proposal, approvals, cheapCrypto);

  it('make a change once a quorum has given them', () => {
    for (const count of [3, 4]) {
      const approvals = gathered(...range(count).map((server) => approval(server)));
      assert.ok(verifyChange(castOf(SECOND).committee, { next: NEXT, approvals }));
    }
    assert.throws(() => gathered(approval(0), approval(2), approval(2)), refusal(/are 2: server 0, 2\.$/));
    assert.throws(() => gathered(), refusal(/are 0\.$/));
  });

  it('come from current servers only', () => {
    assert.throws(() => approval(0, { membership: THIRD }), refusal(/current servers/));
  });

  it('count for one change, of one epoch, of one cluster', () => {
    const altered = { ...JSON.parse(approval(0).text), server: JSON.parse(approval(1).text).server };
    for (const [one, message] of [
      [approval(0, { membership: { ...FIRST, checkpointBytes: 1 } }), /another cluster/],
      [approval(0, { membership: FIRST }), /given in epoch 0/],
      [approval(0, { next: terms() }), /approves change/],
      [{ source: 'file', text: JSON.stringify(altered) }, /altered/],
      [{ source: 'file', text: '\n' }, /is empty/],
    ])
      assert.throws(() => gathered(one), refusal(message));
  });
});

describe('A client that has seen a later epoch than its cluster file', () => {
  /** Broker i shows `shown[i]`, and the earlier ones answer first. The search is given up after a while. */
  async function regained(own, ...shown) {
    const [clock, chain, stop] = [new World(1), chainOf(own), new AbortController()];
    const links = () => assert.fail('A client calls on no server.');
    let looks = 0;
    function dial({ port }) {
      // A loop that never waits would hang the process.
      assert.ok(port > 0 || ++looks < 9);
      const events$ = new Subject();
      function send(request) {
        const page = chainOf(shown[port]).pageAfter(requestFormat.decode(request).epoch);
        const bytes = replyFormat.encode({ type: 'handovers', ...page });
        clock.after(1 + 10 * port, () => events$.next({ type: 'received', bytes }));
      }
      return { events$, send, close: async () => {} };
    }
    const outreach = { transport: { links, dial }, clock };
    let outcome;
    regainEpoch(chain, epochOf(SECOND), outreach, {
      brokers: shown.map((_, port) => ({ port })),
      signal: stop.signal,
    }).then(
      (isRegained) => (outcome = isRegained),
      (error) => (outcome = error.message),
    );
    clock.after(4000, () => stop.abort());
    for (let i = 0; i < 9 && outcome === undefined; i++) await clock.runFor(500);
    return [outcome, chain.committee.epoch];
  }

  it('believes only handovers that lead there', async () => {
    assert.deepEqual(await regained(FIRST, FORK, SECOND), [true, epochOf(SECOND)]);
    assert.deepEqual(await regained(FIRST, FORK), [false, epochOf(FIRST)]);
  });

  it('refuses a file with another history', async () => {
    assert.match((await regained(FORK, SECOND))[0], /other changes/);
    assert.deepEqual(await regained(THIRD), [true, epochOf(THIRD)]);
  });
});
