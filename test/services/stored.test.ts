// Never regenerate a released fixture: add a folder for a new version.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Checkpoints } from '../../actors/server/state/checkpoints.js';
import { encodePayment, outcomeOf, payments } from '../../apps/index.js';
import {
  approveChange,
  clusterFileText,
  connect,
  describeChange,
  explainReceipt,
  newServer,
  proposeChange,
  submitChange,
  formatReceipt,
  memoryTransport,
  openReader,
  parseReceipt,
  readClusterFile,
  readNodeFolder,
  verifyReceipt,
} from '../../index.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { openDataFolder } from '../../storage/data-folder.js';
import { scratchFolder } from '../support/cli.js';
import { startBroker, startServer, take, text, watching } from './support.js';

const SERVERS = [0, 1, 2, 3];
const fixtureUrl = (path) => new URL(`../../../test/fixtures/${path}`, import.meta.url);
const linesOf = (path) => readFileSync(fixtureUrl(path), 'utf8').trimEnd().split('\n');

describe('Stored data', () => {
  const closers = [];
  afterEach(() => Promise.all(closers.splice(0).map((close) => close())));
  const own = (node) => (closers.push(() => (node.stop ?? node.close).call(node)), node);

  /** A copy of a fixture, whose nodes talk in memory. */
  async function copyOf(fixture) {
    const [folder, transport] = [scratchFolder(), memoryTransport()];
    cpSync(fixtureUrl(fixture), folder, { recursive: true });
    for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.gz')))
      writeFileSync(join(folder, file.slice(0, -3)), gunzipSync(readFileSync(join(folder, file))));
    const membership = await readClusterFile(join(folder, 'cluster.json'));
    const settings = async (node) => ({
      ...(await readNodeFolder(join(folder, node))),
      transport,
    });
    const server = async (index, options) =>
      own(await startServer({ ...(await settings(`server-${index}`)), ...options }));
    return {
      folder,
      membership,
      transport,
      settings,
      server,
      async start(optionsOf) {
        for (const index of SERVERS) await server(index, optionsOf(index));
        own(await startBroker(await settings('broker-0')));
        return own(await openReader({ membership, transport }));
      },
      client: async (name) =>
        own(await connect({ membership, transport, identity: join(folder, `${name}.json`) })),
    };
  }

  for (const ordering of ['bftsmart', 'hotstuff']) {
    it(`of version 1 gives results after an upgrade, and does not drift, on ${ordering}`, async () => {
      const { start, client } = await copyOf(`v1/${ordering}`);
      const [marks, changes] = [[], new EventEmitter()];
      const auditor = (index) =>
        watching(({ message }) => ((marks[index] = message.marks), changes.emit('change')));
      const reader = await start((index) => ({ actors: { auditor: auditor(index) } }));
      const alice = await client('alice');
      assert.equal(outcomeOf((await alice.recovered).results[0]), 'malformed');
      const pay = (amount) => alice.invoke(encodePayment({ recipient: 1, amount }));
      assert.equal(outcomeOf((await pay(1e6)).result), 'insufficient-funds');
      const { result, receipt } = await pay(5);
      assert.equal(outcomeOf(result), 'ok');
      assert.equal((await reader.query({ client: '1' }, { atLeast: receipt.height })).state.balance, 935);
      const [old] = await take(reader.follow(), 1);
      assert.deepEqual([old.height, old.result.length], [1, 0]);

      const latest = () => SERVERS.map((index) => marks[index]?.at(-1));
      const isLevel = () =>
        latest().every((mark, _, [first]) => mark?.height >= receipt.height && mark.height === first?.height);
      while (!isLevel()) await once(changes, 'change');
      assert.deepEqual(latest(), new Array(4).fill(latest()[0]));
    });
  }

  it('of version 1 keeps to the version of the application that first opens it', async () => {
    const { server } = await copyOf('v1/bftsmart');
    const run = async (version) => (await server(0, { application: { ...payments(), version } })).stop();
    await run(7);
    await assert.rejects(run(8), /runs version 7 .* this is version 8/);
    await run(7);
  });

  it('of version 1 can be changed, and keeps its ids, receipts and state', async () => {
    const { folder, membership, transport, settings, start, client } = await copyOf('v1/bftsmart');
    const reader = await start(() => ({}));
    const { seed, member } = newServer({ host: '127.0.0.1', port: 9 });
    const options = { removeServers: [0], addServers: [member], ordering: { name: 'hotstuff' } };
    const change = proposeChange(membership, options);
    const approvals = await Promise.all(
      [1, 2, 3].map(async (index) => approveChange(change, await settings(`server-${index}`))),
    );
    own(await startServer({ membership, transport, seed, change, storage: join(folder, 'heir') }));
    const changed = await submitChange({ membership, transport, change, approvals });

    const [alice, bob] = [await client('alice'), await client('bob')];
    const { receipt } = await alice.invoke(encodePayment({ recipient: 1, amount: 5 }));
    const last = await bob.broadcast(encodePayment({ recipient: 0, amount: 1 }));
    assert.deepEqual([receipt.client, last.client], [0, 1]);
    assert.equal((await reader.query({ client: '1' }, { atLeast: last.height })).state.balance, 934);
    const old = linesOf('v1/bftsmart/receipts.jsonl').map(parseReceipt);
    assert.ok([...old, receipt].every((one) => verifyReceipt(changed, one)));
    assert.match(explainReceipt(membership, receipt), /chopchop change update/);
  });

  describe('of a cluster that has changed', () => {
    const read = (file) => readFileSync(fixtureUrl(`v3/${file}`), 'utf8');
    const lines = linesOf('v3/receipts.jsonl');
    const receipts = lines.map(parseReceipt);

    it('has files that verify, and are written as they were', async () => {
      const { folder, membership } = await copyOf('v3');
      const first = await readClusterFile(join(folder, 'first.json'));
      assert.equal(clusterFileText(membership), read('cluster.json'));
      assert.deepEqual(receipts.map(formatReceipt), lines);
      assert.ok(receipts.every((receipt) => verifyReceipt(membership, receipt)));
      assert.deepEqual(
        receipts.map((receipt) => verifyReceipt(first, receipt)),
        [true, false],
      );
      assert.match(describeChange(read('change.json')), /removes server 0 [^]*from bftsmart to hotstuff/);
      // Server 0 was server 1 before the change.
      const { seed } = await readNodeFolder(join(folder, 'server-0'));
      assert.equal(approveChange(read('change.json'), { membership: first, seed }), read('approval.json'));
    });

    it("goes on with its client, and has the log from before the change in the newcomer's folder", async () => {
      const { membership, transport, server, start, client } = await copyOf('v3');
      const { default: echo } = await import(fixtureUrl('v2/echo.mjs').href);
      const heir = await server(3, { application: echo() });
      const [alone, messages] = [own(await ServerReader.open(membership, transport)), []];
      await heir.replayed;
      for await (const batch of alone.log(3, { from: 1 }))
        messages.push(...Array.from(batch, ({ message }) => text(message)));
      assert.deepEqual(messages, ['before', 'after']);
      await heir.stop();

      await start(() => ({ application: echo() }));
      const { delivery, repeat } = await (await client('alice')).broadcast(Buffer.from('later'));
      assert.deepEqual([delivery, repeat], ['0:2', undefined]);
    });
  });

  describe('of version 2', () => {
    const lines = linesOf('v2/receipts.jsonl');
    const receipts = lines.map(parseReceipt);

    it('has receipts that verify, and are written as they were', async () => {
      const { membership } = await copyOf('v2');
      assert.ok(receipts.every((receipt) => verifyReceipt(membership, receipt)));
      assert.deepEqual(receipts.map(formatReceipt), lines);
    });

    it('gives short, long and burst results again from its checkpoint', async () => {
      const { folder, membership, start, client } = await copyOf('v2');
      const owner = { clusterId: clusterIdOf(membership), signingKey: membership.servers[0].signingKey };
      const store = await openDataFolder(join(folder, 'server-0', 'data'), owner);
      const { version, height, results } = new Checkpoints(store).latest;
      await store.close();
      assert.deepEqual([version, results.words.length, results.long.length], [2, 1, 1]);
      assert.ok(height >= receipts.at(-1).height);

      const { default: echo } = await import(fixtureUrl('v2/echo.mjs').href);
      const reader = await start(() => ({ application: echo() }));
      // The identities are copies from before their bursts.
      for (const [i, name] of ['short', 'long', 'burst'].entries()) {
        const [copy, { messages, results, delivery }] = [await client(name), receipts[i]];
        const [again] = await Promise.all(messages.map((message) => copy.broadcast(message)));
        assert.deepEqual([again.results, again.delivery, again.repeat], [results, delivery, true]);
      }
      assert.equal((await reader.query()).state, 13);
      assert.deepEqual(
        (await take(reader.follow(), 5)).map(({ result }) => text(result)),
        receipts.slice(0, 3).flatMap(({ results }) => results.map(text)),
      );
    });
  });
});
