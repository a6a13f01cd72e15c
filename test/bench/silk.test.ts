import assert from 'node:assert/strict';
import {
  chmodSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { dial, listen, readSecret } from '../../bench/secret-link.js';
import { Layout, manifestFormat, parseManifest, PARTIAL_FOLDER } from '../../bench/silk/manifest.js';
import { SILK } from '../../bench/silk/messages.js';
import { receiveFolder } from '../../bench/silk/receive.js';
import { Seeding } from '../../bench/silk/seeding.js';
import { sendFolder } from '../../bench/silk/send.js';
import { Source } from '../../bench/silk/source.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { Random } from '../../testing/world/random.js';
import { fuzz } from '../fuzz/decoders.js';
import { silkDecoders } from '../fuzz/silk.js';
import { scratchFolder } from '../support/cli.js';
import { describeFolder, folderOf, noise } from '../support/folders.js';

const [secret, CHUNK] = [noise(32), 2 ** 16];
const addresses = async (count) => (await freeAddresses(count, 0)).servers;

describe('silk', () => {
  let [stopping, running] = [];
  beforeEach(() => ([stopping, running] = [new AbortController(), []]));
  afterEach(() => (stopping.abort(), Promise.allSettled(running)));

  /** Starts one end. `said` resolves with the first line of its report that matches. */
  function begin(end, folder, where, options = {}) {
    const [lines, waiting] = [[], []];
    const report = (line) => (lines.push(line), waiting.forEach((look) => look()));
    const said = (pattern) =>
      new Promise((resolve) => {
        const look = () => lines.forEach((line) => pattern.test(line) && resolve(pattern.exec(line)));
        waiting.push(look);
        look();
      });
    const done = end(folder, where, { secret, report, connections: 2, signal: stopping.signal, ...options });
    running.push(done.catch(() => {}));
    return { folder, done, said };
  }
  const receive = (address, folder = scratchFolder(), options = {}) =>
    begin(receiveFolder, folder, address, options);
  const send = (folder, to, options = {}) => begin(sendFolder, folder, to, options);
  const uploadOf = async (sender) => Number((await sender.said(/Uploaded (\d+)/))[1]);

  async function assertCopies(sender, ...receivers) {
    await Promise.all([sender, ...receivers].map(({ done }) => done));
    for (const { folder } of receivers)
      assert.deepEqual(describeFolder(folder), describeFolder(sender.folder));
  }

  /** A sender that the test steers, linked to one receiver. */
  async function handSender(folder, receivers, changes = {}) {
    const [source, manifest] = await Source.open(folder, { secret });
    const link = dial(receivers[0], secret, SILK);
    const next = (type) =>
      new Promise((resolve) => (link.onMessage = (message) => message.type === type && resolve(message)));
    link.send({
      type: 'job',
      run: noise(16, folder),
      you: 0,
      receivers,
      connections: 1,
      manifest,
      ...changes,
    });
    const give = (chunk, bytes = source.read(chunk)) => (
      link.send({ type: 'chunk', chunk, bytes }),
      next('have')
    );
    return { link, next, give };
  }

  it('gets files of every shape to all receivers, a late one too, with one upload', async () => {
    const small = Array.from({ length: 300 }, (_, i) => [`small/${i}`, noise(i)]);
    const folder = folderOf({
      'a/b/große Datei': noise(5 * CHUNK + 1),
      empty: '',
      'a/hollow/': '',
      key: 'k',
      ...Object.fromEntries(small),
    });
    for (const [path, mode] of Object.entries({ key: 0o500, 'a/hollow': 0o555, small: 0o777 }))
      chmodSync(join(folder, path), mode);
    const to = await addresses(3);
    const early = to.slice(0, 2).map((address) => receive(address));
    const shown = [];
    const sender = send(folder, to, { progress: (label) => (done) => shown.push(`${label} ${done}`) });
    await Promise.all(early.map(({ said }) => said(/holds everything/)));
    await assertCopies(sender, ...early, receive(to[2], join(scratchFolder(), 'new/folder')));
    assert.equal(await uploadOf(sender), Number((await sender.said(/(\d+) bytes, to/))[1]));
    assert.equal(shown.at(-1), 'Sending 100');
  });

  it('sends an empty folder', async () => {
    const to = await addresses(1);
    await assertCopies(send(scratchFolder(), to), receive(to[0]));
  });

  it('sends only what differs, and leaves other files and other names of a file alone', async () => {
    const [big, to] = [noise(4 * CHUNK), await addresses(1)];
    const spoilt = Buffer.concat([big, big]).fill(0, CHUNK, CHUNK + 1);
    const [outside, target] = [folderOf({ big: spoilt }), folderOf({ other: 'mine' })];
    linkSync(join(outside, 'big'), join(target, 'big'));
    const sender = send(folderOf({ big }), to);
    await Promise.all([sender.done, receive(to[0], target).done]);
    assert.equal(await uploadOf(sender), CHUNK);
    assert.deepEqual(describeFolder(target), describeFolder(folderOf({ big, other: 'mine' })));
    assert.ok(readFileSync(join(outside, 'big')).equals(spoilt));
  });

  it('refuses a corrupt chunk, and goes on from the sound ones after both ends restart', async () => {
    const [folder, to, killing] = [
      folderOf({ big: noise(4 * CHUNK) }),
      await addresses(1),
      new AbortController(),
    ];
    const first = receive(to[0], undefined, { signal: killing.signal });
    const { link, next, give } = await handSender(folder, to);
    await next('have');
    for (const chunk of [0, 2]) await give(chunk);
    give(1, noise(CHUNK, 'other'));
    await link.closed;
    killing.abort();
    await assert.rejects(first.done, /Interrupted/);
    assert.deepEqual(readdirSync(first.folder), [PARTIAL_FOLDER]);
    const sender = send(folder, to);
    await assertCopies(sender, receive(to[0], first.folder));
    assert.equal(await uploadOf(sender), 2 * CHUNK);
  });

  it('takes nothing corrupt from another receiver', async () => {
    const [folder, to] = [folderOf({ file: 'sound' }), await addresses(2)];
    const receiver = receive(to[0], undefined, { timeoutMs: 0 });
    let dropped;
    const isDropped = new Promise((resolve) => (dropped = resolve));
    const close = await listen(to[1], { secret, dialect: SILK, report() {} }, (peer) => {
      peer.onMessage = ({ type }) => {
        if (type === 'watch') return peer.send({ type: 'have', chunks: [0, 99] });
        peer.send({ type: 'chunk', chunk: 0, bytes: Buffer.from('wrong') });
        dropped(peer.closed);
      };
    });
    const { link, give } = await handSender(folder, to);
    await isDropped.finally(close);
    await give(0);
    // With no sender and nobody who asks, it ends by itself.
    link.close();
    await assertCopies({ folder }, receiver);
  });

  it('passes on no file that was damaged after it came, and mends it on a second try', async () => {
    const [folder, to] = [folderOf({ file: 'sound' }), await addresses(2)];
    const [sender, first] = [send(folder, to), receive(to[0])];
    await first.said(/holds everything/);
    writeFileSync(join(first.folder, 'file'), 'wrong');
    const second = receive(to[1]);
    await assert.rejects(first.done, /has changed since it came/);
    await assert.rejects(sender.done, /has changed since it came/);
    await assertCopies({ folder }, second);
    await assertCopies(send(folder, [to[0]]), receive(to[0], first.folder));
  });

  it('serves the others, and names a receiver that never starts and one with another secret', async () => {
    const [folder, to] = [folderOf({ file: 'text' }), await addresses(3)];
    const [good, stranger] = [receive(to[0]), receive(to[1], undefined, { secret: noise(32, 'other') })];
    await Promise.all([good, stranger].map(({ said }) => said(/Listening/)));
    await assert.rejects(
      send(folder, to, { timeoutMs: 700 }).done,
      new RegExp(`${to[1].port} \\(it has another secret.*${to[2].port} \\(nothing listens`),
    );
    await assertCopies({ folder }, good);
    await stranger.said(/Refused a caller/);
    assert.deepEqual(readdirSync(stranger.folder), []);
  });

  it('names a file that changes while it is sent, and gets the new one there on a second try', async () => {
    const [folder, to] = [folderOf({ a: 'steady', b: 'before' }), await addresses(1)];
    const sender = send(folder, to);
    await sender.said(/Sending/);
    writeFileSync(join(folder, 'b'), 'after it');
    const receiver = receive(to[0]);
    await assert.rejects(sender.done, /\/b changed while it was being sent/);
    await assertCopies(send(folder, to), receiver);
  });

  it('makes a second sender wait for the first', async () => {
    const [folder, to] = [folderOf({ file: 'second' }), await addresses(1)];
    const receiver = receive(to[0]);
    const first = await handSender(folderOf({ other: 'first' }), to);
    await first.next('have');
    const sender = send(folder, to);
    await sender.said(/busy with another sender/);
    first.link.close();
    await assertCopies(sender, receiver);
  });

  it('follows no link that is in the folder already', async () => {
    const folder = folderOf({ 'sub/file': 'new', top: 'new' });
    for (const [name, leadsTo] of [
      ['sub', '.'],
      ['top', 'file'],
      [PARTIAL_FOLDER, '.'],
    ]) {
      const [outside, target, to] = [folderOf({ file: 'old' }), scratchFolder(), await addresses(1)];
      const before = describeFolder(outside);
      symlinkSync(join(outside, leadsTo), join(target, name));
      const receiver = receive(to[0], target);
      await receiver.said(/Listening/);
      for (const { done } of [send(folder, to), receiver])
        await assert.rejects(done, /a symbolic link is there/);
      assert.deepEqual(describeFolder(outside), before);
    }
  });

  it('refuses every path that is not a plain name in a listed folder', async () => {
    const manifestOf = (folders, files) => {
      const entries = (paths) => paths.map((path) => ({ path, mode: 0o644, size: 0 }));
      return manifestFormat.encode({
        folders: entries(folders),
        files: entries(files),
        hashes: Buffer.alloc(32),
      });
    };
    assert.ok(parseManifest(manifestOf(['a'], ['a/..b', 'c'])));
    for (const path of [
      '..',
      '../x',
      'a/../../x',
      '/x',
      '',
      '.',
      'a/',
      'a//x',
      'b/x',
      'c/x',
      'a',
      'c',
      'x\0',
      PARTIAL_FOLDER,
    ])
      assert.equal(parseManifest(manifestOf(['a'], ['c', path])), undefined, path);
    const [parent, to] = [scratchFolder(), await addresses(1)];
    receive(to[0], join(parent, 'in'));
    const { next } = await handSender(scratchFolder(), to, { manifest: manifestOf(['..'], ['../x']) });
    assert.match((await next('failed')).reason, /leads out of the folder/);
    assert.ok(!existsSync(join(parent, 'x')));
  });

  it('refuses a link or a missing folder to send, a receiver that is listed twice, and a short secret', async () => {
    const [folder, to] = [
      folderOf({ short: 'fifteen letters\r\n', sound: 'sixteen letters.\n' }),
      await addresses(1),
    ];
    await assert.rejects(readSecret(join(folder, 'short')), /too short/);
    assert.equal(`${await readSecret(join(folder, 'sound'))}`, 'sixteen letters.');
    await assert.rejects(send(folder, [...to, ...to]).done, /listed twice/);
    await assert.rejects(send(join(folder, 'none'), to).done, /Cannot read the folder/);
    symlinkSync('short', join(folder, 'link'));
    await assert.rejects(send(folder, to).done, /link is a link or a special file/);
  });

  it('names a file whose name is not UTF-8', async function () {
    if (process.platform !== 'linux') this.skip();
    const folder = scratchFolder();
    writeFileSync(Buffer.from(join(folder, 'café'), 'latin1'), '');
    await assert.rejects(send(folder, await addresses(1)).done, /caf. is not UTF-8/);
  });

  it('reads one secret however it was saved, and random bytes as they are', async () => {
    const [text, bytes] = [secret.toString('hex'), Buffer.concat([secret, Buffer.of(0xff, 0x0a)])];
    const read = (saved) => readSecret(join(folderOf({ saved }), 'saved'));
    const marked = `\ufeff${text}\r\n`;
    for (const saved of [text, marked, Buffer.from(marked, 'utf16le'), `\n ${text}\t \n  \n`])
      assert.equal(`${await read(saved)}`, text);
    assert.deepEqual(await read(bytes), bytes);
    await assert.rejects(read(Buffer.from('\ufeffonly ten..', 'utf16le')), /too short/);
  });

  it('puts a chunk beyond 4 GiB in its place', () => {
    const [file, size] = [join(folderOf({ file: '' }), 'file'), 2 ** 32 + 5];
    const layout = new Layout({ folders: [], files: [{ path: 'file', mode: 0, size }], hashes: Buffer.of() });
    layout.write(layout.chunks - 1, Buffer.from('last!'), () => file);
    assert.equal(statSync(file).size, size);
    assert.equal(`${layout.read(layout.chunks - 1, () => file)}`, 'last!');
    truncateSync(file, size - 1);
    assert.equal(
      layout.read(layout.chunks - 1, () => file),
      undefined,
    );
  });

  it('uploads a chunk again only for a receiver that can get it from no other', () => {
    const seeding = new Seeding(3);
    const rest = (receiver) => [0, 1, 2].flatMap(() => seeding.next(receiver) ?? []);
    for (const [receiver, chunks] of [[0], [], []].entries()) seeding.has(receiver, chunks);
    assert.deepEqual([rest(1), rest(0), rest(2)], [[1, 2], [], []]);
    seeding.cutOff(2, [0]);
    assert.deepEqual(rest(2), [0]);
    seeding.has(2, [1]);
    seeding.lose(1);
    assert.deepEqual([rest(0), rest(2)], [[2], [2]]);
  });

  it('survives generated input', async () => {
    for (const [name, decoder] of Object.entries(silkDecoders))
      assert.ok((await fuzz(decoder, new Random(name), 2000)) > 0, name);
  });
});
