import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { openDataFolder } from '../../storage/data-folder.js';
import { Database } from '../../storage/database.js';
import { openIdentity } from '../../storage/identity-file.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Random } from '../../testing/world/random.js';
import { scratchFolder } from '../support/cli.js';

const owner = { clusterId: Buffer.alloc(32, 1), signingKey: Buffer.alloc(32, 2) };
const edit = (file, change) => writeFileSync(file, change(readFileSync(file)));

describe('The data folder', () => {
  it('behaves like the store in memory, during commits and after reopening', async () => {
    const [folder, random, model] = [scratchFolder(), new Random(1), memoryStore()];
    let store = await openDataFolder(folder, owner);
    const anyKey = () => `${random.pick(['a/', 'a0', 'b/'])}${random.between(0, 20)}`;
    for (let step = 0; step < 1500; step++) {
      const [key, value] = [anyKey(), random.bytes(random.pick([0, 1, 50, 5000]))];
      const action = random.pick(['put', 'put', 'remove']);
      for (const each of [store, model]) each[action](key, value);
      if (random.chance(0.1)) void store.flush();
      if (random.chance(0.2)) await new Promise(setImmediate);
      if (step === 1000) store = await store.close().then(() => openDataFolder(folder, owner));
      const [probe, limit] = [anyKey(), random.between(1, 30)];
      const view = (of) => [of.get(probe), of.has(probe), of.keys('a/', limit), of.keys('a/', limit, probe)];
      assert.deepEqual(view(store), view(model));
    }
    await store.close();
  });

  it('reads and writes across the remapping of its file', async () => {
    const store = await openDataFolder(scratchFolder(), owner);
    // Short enough for the database, and together too much for the log.
    const keys = Array.from({ length: 140 }, (_, i) => `${i}`);
    for (let i = 0; i < 20; i++) {
      const value = Buffer.alloc(60_000, i);
      for (const key of keys) store.put(key, value);
      await store.flush();
      assert.ok(keys.every((key) => store.get(key).equals(value)));
    }
    await store.close();
  });

  it('writes nothing once it is closed', async () => {
    const folder = scratchFolder();
    const store = await openDataFolder(folder, owner);
    store.put('before', Buffer.of(1));
    const closed = store.close();
    store.put('meanwhile', Buffer.of(1));
    await closed;
    store.put('after', Buffer.of(1));
    await assert.rejects(store.flush(), { code: 'STOPPED' });
    const reopened = await openDataFolder(folder, owner);
    assert.deepEqual(reopened.keys('', 9), ['before']);
    await reopened.close();
  });

  it('of version 1 becomes one that the builds of that version refuse, with all that it held', async () => {
    const [folder, source] = [
      scratchFolder(),
      new URL('../../../test/fixtures/v1/bftsmart/server-0/data', import.meta.url),
    ];
    cpSync(source, folder, { recursive: true });
    const label = () => JSON.parse(readFileSync(join(folder, 'folder.json'), 'utf8'));
    const released = new Database(folder);
    const held = released.keys(' ', '', 1000).map((key) => [key, released.get(key)]);
    await released.close();
    const [clusterId, signingKey] = [label().cluster, label().server].map((text) => Buffer.from(text, 'hex'));
    const store = await openDataFolder(folder, { clusterId, signingKey });
    assert.ok(held.length > 10);
    assert.deepEqual([label().version, store.keys('', 1000).map((key) => [key, store.get(key)])], [2, held]);
    await store.close();
  });

  it('of version 2 opens with what only its log holds', async () => {
    const folder = scratchFolder();
    cpSync(new URL('../../../test/fixtures/v2/data', import.meta.url), folder, { recursive: true });
    writeFileSync(join(folder, 'log'), gunzipSync(readFileSync(join(folder, 'log.gz'))));
    const store = await openDataFolder(folder, owner);
    assert.deepEqual(
      store.keys('', 9).map((key) => [key, store.get(key)]),
      [
        ['empty', Buffer.alloc(0)],
        ['kept', Buffer.from('in the database')],
        ['long', Buffer.alloc(9000, 7)],
      ],
    );
    await store.close();
  });

  describe('after a power cut', () => {
    const BLOCK = 4096;
    /** The folder as a crash would leave it, after commits of these sizes. */
    async function crashed(...sizes) {
      const [folder, copy] = [scratchFolder(), scratchFolder()];
      const store = await openDataFolder(folder, owner);
      for (const [i, size] of sizes.entries()) {
        // A list is one commit of many values. Those that outgrow the log go straight to the database.
        for (const [n, bytes] of [size].flat().entries())
          store.put(n === 0 ? `key-${i}` : `padding-${n}`, Buffer.alloc(bytes, i));
        store.remove(`key-${i - 2}`);
        await store.flush();
      }
      cpSync(folder, copy, { recursive: true });
      await store.close();
      return copy;
    }
    async function keysIn(folder) {
      const store = await openDataFolder(folder, owner);
      return [store.keys('key-', 9), await store.close()][0];
    }
    const tear = (folder, block) =>
      edit(join(folder, 'log'), (log) => log.fill(0, block * BLOCK + 20, (block + 1) * BLOCK));
    const forgetWatermark = (folder) => writeFileSync(join(folder, 'lock'), '');

    it('has every flushed write, from the log, the database and the value file alike', async () => {
      const folder = await crashed(10, 10, [50_000, 50_000], 100_000);
      assert.deepEqual(await keysIn(folder), ['key-2', 'key-3']);
    });

    it('has them after the log has wrapped', async () => {
      const sizes = Array.from({ length: 150 }, (_, i) => (i < 148 ? 20_000 : [50_000, 50_000]));
      assert.deepEqual(await keysIn(await crashed(...sizes, 9000)), ['key-149', 'key-150']);
    });

    it('drops the whole of a torn last commit, and never takes its blocks for those of a later one', async () => {
      const folder = await crashed(10, 10, 10_000);
      tear(folder, 3);
      forgetWatermark(folder);
      assert.deepEqual(await keysIn(folder), ['key-0', 'key-1']);
      assert.deepEqual(await keysIn(folder), ['key-0', 'key-1']);
    });

    it('refuses a log that lost a commit which was known to be durable', async () => {
      const [last, middle] = [await crashed(10, 100), await crashed(10, 100, 10)];
      tear(last, 1);
      writeFileSync(join(last, 'lock'), '4 0');
      await assert.rejects(keysIn(last), /lost its last writes/);
      tear(middle, 1);
      forgetWatermark(middle);
      await assert.rejects(keysIn(middle), /log is damaged/);
    });
  });

  describe('refuses', () => {
    let original;
    before(async () => {
      const store = await openDataFolder((original = scratchFolder()), owner);
      store.put('the-key', Buffer.from('the-value'));
      await store.flush();
      cpSync(join(original, 'data.mdb'), join(original, 'older'));
      // Too much for the log, in values too short for the value file.
      for (const key of ['later', 'latest']) store.put(key, Buffer.alloc(50_000));
      await assert.rejects(openDataFolder(original, owner), { code: 'IN_USE' });
      await store.close();
      assert.equal(statSync(join(original, 'data.mdb')).mode & 0o077, 0);
    });
    const replaced = (from, to) => (bytes) =>
      Buffer.from(bytes.toString('latin1').replaceAll(from, to), 'latin1');
    for (const [what, spoil, cause] of [
      ['another cluster', () => ({ clusterId: Buffer.alloc(32) }), /another cluster/],
      ['another server', () => ({ signingKey: Buffer.alloc(32) }), /another server/],
      [
        'a newer format',
        (at) => edit(at('folder.json'), replaced('"version":2', '"version":3')),
        /format 3.*newer/,
      ],
      ['a missing label', (at) => rmSync(at('folder.json')), /folder.json is missing, so nothing says whose/],
      ['a missing database', (at) => rmSync(at('data.mdb')), /data.mdb is damaged or missing/],
      ['a missing log', (at) => rmSync(at('log')), /log is damaged or missing/],
      ['a truncated log', (at) => truncateSync(at('log'), 8192), /log is damaged/],
      ['a truncated database', (at) => truncateSync(at('data.mdb'), 8192), /damaged/],
      ['a changed value', (at) => edit(at('data.mdb'), replaced('the-value', 'the-valve')), /damaged/],
      ['a changed key', (at) => edit(at('data.mdb'), replaced('the-key', 'the-kex')), /damaged/],
      ['garbage', (at) => edit(at('data.mdb'), (bytes) => bytes.fill(0xa5, 8192)), /damaged/],
      [
        'a database that went back in time',
        (at) => edit(at('data.mdb'), ({ length }) => Buffer.concat([readFileSync(at('older'))], length)),
        /lost its last writes/,
      ],
    ]) {
      it(what, async () => {
        const folder = scratchFolder();
        cpSync(original, folder, { recursive: true });
        const change = spoil((file) => join(folder, file));
        await assert.rejects(openDataFolder(folder, { ...owner, ...change }), {
          code: 'STORAGE',
          message: cause,
        });
      });
    }
  });

  for (const [where, values] of [
    ['database', 160],
    ['value file', 1],
  ])
    it(`fails every flush once the disk is full for the ${where}, and keeps what was flushed before`, async () => {
      const folder = scratchFolder();
      const script = `
      const { openDataFolder } = await import(${JSON.stringify(import.meta.resolve('../../storage/data-folder.js'))});
      process.on('SIGXFSZ', () => {});
      const store = await openDataFolder(process.argv[1], { clusterId: Buffer.alloc(32, 1), signingKey: Buffer.alloc(32, 2) });
      for (const [key, size, count] of [['small', 1, 1], ['large', 8e6, ${values}], ['after', 1, 1]]) {
        for (let i = 0; i < count; i++) store.put(key + (i || ''), Buffer.alloc(size / count));
        console.log(await store.flush().then(() => 'flushed', (error) => error.message));
      }`;
      const { stdout } = spawnSync(
        'sh',
        [
          '-c',
          'ulimit -f 4096; exec "$@"',
          'sh',
          process.execPath,
          '--input-type=module',
          '-e',
          script,
          folder,
        ],
        { encoding: 'utf8' },
      );
      assert.match(stdout, /^flushed\n(The data folder .*(full|free space).*\n){2}$/);
      const store = await openDataFolder(folder, owner);
      assert.deepEqual(store.keys('', 9), ['small']);
      await store.close();
    });
});

describe('The identity file', () => {
  it('7: keeps its keys and last save, for its owner and one process alone', async () => {
    const file = join(scratchFolder(), 'new', 'me.json');
    const first = await openIdentity(file, owner.clusterId);
    await assert.rejects(openIdentity(file, owner.clusterId), { code: 'IN_USE' });
    for (const value of [1, 2, 3]) void first.journal.save(Buffer.of(value));
    await first.journal.close();
    const second = await openIdentity(file, owner.clusterId);
    assert.deepEqual(
      [second.seed, second.journal.saved, statSync(file).mode & 0o777],
      [first.seed, Buffer.of(3), 0o600],
    );
    await second.journal.close();

    await assert.rejects(openIdentity(file, Buffer.alloc(32)), /another cluster/);
    for (const [from, to, cause] of [
      ['Aw==', 'BA==', /damaged/],
      ['"version": 1', '"version": 3', /newer/],
      ['}', '', /damaged/],
    ]) {
      edit(file, (text) => `${text}`.replace(from, to));
      await assert.rejects(openIdentity(file, owner.clusterId), cause);
    }
  });
});
