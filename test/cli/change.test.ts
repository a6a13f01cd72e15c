import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ProcessCluster } from '../../cli/process-cluster.js';
import {
  approveChange,
  memoryTransport,
  newServer,
  proposeChange,
  readClusterFile,
  readNodeFolder,
  submitChange,
} from '../../index.js';
import { gatherApprovals } from '../../nodes/changes/approval.js';
import { parseProposal } from '../../nodes/changes/proposal.js';
import { submitProposal } from '../../nodes/changes/submit.js';
import { systemEnvironment } from '../../actors/runtime/environment.js';
import { clusterFileText, parseClusterFile } from '../../nodes/cluster-file.js';
import { newCluster } from '../../nodes/new-cluster.js';
import { refuse, scratchFolder, succeed } from '../support/cli.js';

/** A cluster whose server 0 was replaced, as its files were afterwards. Nothing here runs. */
describe('A change', () => {
  const folder = scratchFolder();
  const at = (...path) => join(folder, ...path);
  const read = (file) => readFileSync(at(file), 'utf8');
  const [BFTSMART, HOTSTUFF] = ['bftsmart', 'hotstuff'].map((name) => ({ ordering: { name } }));
  let [membership, first, change, seeds, approvals] = [];
  const submit = (given, options = {}) =>
    submitChange({ membership, change, approvals: given, transport: memoryTransport(), ...options });

  before(async () => {
    cpSync(new URL('../../../test/fixtures/v3', import.meta.url), folder, { recursive: true });
    [membership, first] = await Promise.all([at('cluster.json'), at('first.json')].map(readClusterFile));
    seeds = await Promise.all([0, 1, 2].map(async (i) => (await readNodeFolder(at(`server-${i}`))).seed));
    change = proposeChange(membership, BFTSMART);
    approvals = seeds.map((seed) => approveChange(change, { membership, seed }));
  });

  it('is not proposed if it is empty, leaves too few servers, or names none', () => {
    assert.throws(() => proposeChange(membership, HOTSTUFF), /changes nothing\. Name a server/);
    assert.throws(() => proposeChange(membership, { removeServers: [0] }), /leaves 3 servers.*Add more/);
    assert.throws(() => proposeChange(membership, { removeServers: [4] }), /no server 4.*from 0 to 3/);
    assert.throws(
      () => proposeChange(membership, { application: { version: 2 } }),
      /version 2 .* a new `version`/,
    );
  });

  it('takes a quorum of approvals, each unaltered and given for it', async () => {
    const [one, two, three] = approvals;
    await assert.rejects(submit([one, two, two]), /approvals of 3 of the 4 operators, and there are 2/);
    const altered = JSON.stringify({ ...JSON.parse(three), signature: JSON.parse(two).signature });
    await assert.rejects(submit([one, two, altered]), /Approval 2 .* altered: ask its operator/);
    await assert.rejects(submit([one, two, read('approval.json')]), /given in epoch 0.* counts once/);
    const other = proposeChange(membership, { application: { version: 3 } });
    await assert.rejects(submit(approvals, { change: other }), /Approval 0 approves change \w+, and this is/);
  });

  it('has no force on another cluster', async () => {
    const addresses = { servers: membership.servers.map(({ address }) => address), brokers: [] };
    const other = newCluster(addresses).membership;
    await assert.rejects(submit(approvals, { membership: other }), /for another cluster/);
    const theirs = { membership: other, change: proposeChange(other, HOTSTUFF) };
    await assert.rejects(submit(approvals, theirs), /approves a change of another cluster/);
  });

  it('is not approved by a retired key', async () => {
    const retired = {
      membership: first,
      seed: Buffer.from(JSON.parse(read('retired-keys.json')).seed, 'hex'),
    };
    assert.ok(approveChange(read('change.json'), retired));
    assert.throws(() => approveChange(change, retired), /not those of one of the cluster's current servers/);
  });

  it('cannot be made by editing the cluster file', () => {
    const edited = (fields) => () => parseClusterFile(clusterFileText({ ...membership, ...fields }), 'It');
    assert.throws(edited({ ordering: 'bftsmart' }), /Only addresses and brokers may be edited/);
    const [handover] = membership.lineage.handovers;
    const lineage = { ...membership.lineage, handovers: [{ ...handover, height: handover.height + 1 }] };
    assert.throws(edited({ lineage }), /change 1 is not certified.*Get the file again/);
  });

  it('is not sent unless a quorum of the next servers answers', async () => {
    const { member } = newServer({ host: '127.0.0.1', port: 9 });
    const text = proposeChange(membership, { addServers: [member] });
    const proposal = parseProposal(text, 'It');
    const given = seeds.map((seed) => ({ source: 'It', text: approveChange(text, { membership, seed }) }));
    let nowMs = 0;
    const clock = { now: () => nowMs, after: (ms, then) => void setImmediate(() => then((nowMs += ms))) };
    const outreach = { ...systemEnvironment(), clock, transport: memoryTransport() };
    await assert.rejects(submitProposal(proposal, gatherApprovals(proposal, given), outreach, {}), {
      code: 'UNAVAILABLE',
      outcome: 'not-sent',
      message:
        /quorum of the next servers, 4 of 5, .*127\.0\.0\.1:9\. Start those that stay\. Start each newcomer/,
    });
  });

  it('says so when it is submitted again after it took place', () =>
    refuse(
      ['change', 'submit', '--cluster', at('cluster.json'), at('change.json'), at('approval.json')],
      2,
      /approvals are spent\. It was this change that ended it/,
    ));

  it('is approved beside an old cluster file, and read as Windows saves it', async () => {
    cpSync(at('server-0', 'keys.json'), at('old', 'keys.json'));
    cpSync(at('first.json'), at('old', 'cluster.json'));
    writeFileSync(at('next.json'), `\uFEFF${change}`, 'utf16le');
    const approval = await succeed(['change', 'approve', at('next.json'), '--node', at('old')]);
    assert.equal(approval, approvals[0]);
    writeFileSync(at('yes-0.json'), `\uFEFF${approval}`);
    writeFileSync(at('yes-1.json'), `\uFEFF${approvals[1]}`, 'utf16le');
    const files = ['next.json', 'yes-0.json', 'yes-1.json'].map((file) => at(file));
    await refuse(
      ['change', 'submit', '--cluster', at('first.json'), ...files],
      2,
      /there are 2: server 0, 1/,
    );
  });

  it("adds a newcomer's folder to those that `up` runs, whatever it is called", async () => {
    cpSync(at('server-3'), at('up', 'new'), { recursive: true });
    cpSync(at('server-0'), at('up', 'server-1'), { recursive: true });
    cpSync(at('cluster.json'), at('up', 'cluster.json'));
    await succeed(['keygen', at('up', 'server-unused'), '--role', 'server', '--address', '127.0.0.1:9']);
    assert.deepEqual((await ProcessCluster.open(at('up'))).names, ['server-1', 'new']);
  });
});
