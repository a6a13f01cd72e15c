import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readMessages } from '../../cli/encoding.js';
import { program } from '../../cli/program.js';
import { readClusterFile, readNodeFolder } from '../../index.js';
import { parseClusterFile } from '../../nodes/cluster-file.js';
import { realCrypto } from '../../protocol/crypto.js';
import { refuse, scratchFolder, succeed } from '../support/cli.js';

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const SAVED_AS = {
  plain: (text) => Buffer.from(text),
  'a byte-order mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16': (text) => utf16(text.replaceAll('\n', '\r\n')),
  'UTF-16, big-endian': (text) => utf16(text).swap16(),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  'blank lines': (text) => Buffer.from(`\n${text.replaceAll('\n', '\n\n')}`),
  'no final newline': (text) => Buffer.from(text.trimEnd()),
};

async function messagesOf(bytes, encoding = 'utf8', chunkBytes = bytes.length) {
  const chunks = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, i) =>
    bytes.subarray(i * chunkBytes, (i + 1) * chunkBytes),
  );
  const messages = [];
  for await (const message of readMessages(chunks, 'in.txt', encoding)) messages.push(message.toString());
  return messages;
}

describe('Input files', () => {
  const folder = join(scratchFolder(), 'net');
  const clusterFile = join(folder, 'cluster.json');
  before(() => succeed(['init', folder]));

  for (const [name, save] of Object.entries(SAVED_AS)) {
    it(`read the same with ${name}`, async () => {
      const lines = ['café 🙂', '  spaced ', '\u0a0d\u0d0a', 'a'];
      for (const chunkBytes of [1, 1000])
        assert.deepEqual(await messagesOf(save(`${lines.join('\n')}\n`), 'utf8', chunkBytes), lines);
      writeFileSync(join(folder, 'saved.json'), save(readFileSync(clusterFile, 'utf8')));
      assert.deepEqual(await readClusterFile(join(folder, 'saved.json')), await readClusterFile(clusterFile));
    });
  }

  it('names the line and the cause', async () => {
    assert.equal((await messagesOf(Buffer.alloc(65_536, 'x')))[0].length, 65_536);
    await assert.rejects(
      messagesOf(Buffer.from('ok\r\n\r\ncaf\xe9', 'latin1')),
      /line 3: .*legacy code page/,
    );
    await assert.rejects(messagesOf(Buffer.from('ok', 'utf16le')), /line 1: .*UTF-16/);
    await assert.rejects(messagesOf(Buffer.from(`ok\n${'x'.repeat(65_537)}`)), /line 2: longer than 65536/);
    await assert.rejects(messagesOf(utf16('é'.repeat(40_000))), /line 1: 80000 bytes/);
    await assert.rejects(messagesOf(Buffer.from('00\nabc'), 'hex'), /line 2: not valid hex/);
    await assert.rejects(messagesOf(Buffer.from('a*b='), 'base64'), /line 1: not valid base64/);
  });

  it('names what is wrong with a cluster file', () => {
    const { servers, brokers, ...rest } = JSON.parse(readFileSync(clusterFile, 'utf8'));
    for (const [change, cause] of [
      [{ ordering: undefined, orderng: 'bftsmart' }, /orderng/],
      [{ version: 2, somethingNew: 1 }, /format 2 is newer/],
      [{ servers: servers.slice(1) }, /too few servers/],
      [{ servers: [...servers, servers[1]] }, /server 4 has the same key as server 1/],
      [
        { servers: servers.with(2, { ...servers[2], address: servers[0].address }) },
        /server 2 has the same address/,
      ],
      [
        {
          servers: servers.with(3, {
            ...servers[3],
            multiKey: servers[0].multiKey.replace(/.$/, (d) => (d === '0' ? '1' : '0')),
          }),
        },
        /server 3 .*proof of possession/,
      ],
      [{ brokers: [{ ...brokers[0], address: 'nowhere' }] }, /brokers.0.address: expected HOST:PORT/],
    ]) {
      assert.throws(
        () => parseClusterFile(JSON.stringify({ servers, brokers, ...rest, ...change }), 'cluster.json'),
        cause,
      );
    }
  });

  it('checks a whole file before it sends anything, and answers a wrong call in one line', async () => {
    const [file, identity] = [join(folder, 'lines.txt'), join(folder, 'me.json')];
    writeFileSync(file, Buffer.from('fine\n\xff', 'latin1'));
    await Promise.all([
      refuse(
        ['send', '--cluster', clusterFile, '--identity', identity, '--file', file],
        2,
        /lines.txt, line 2/,
      ),
      refuse(['init', folder], 2, /not an empty folder/),
      refuse(['init', join(folder, 'x'), '--servers', 3], 2, /too few servers/),
      refuse(['statsu'], 2, /unknown command/),
      refuse(['verify', '--cluster', clusterFile], 1, /holds no receipt/),
    ]);
    assert.ok(!existsSync(identity) && !existsSync(join(folder, 'x')));
    assert.equal(statSync(join(folder, 'server-0/keys.json')).mode & 0o777, 0o600);
  });
});

describe('Setting a cluster up', () => {
  it("assembles one from its operators' public parts", async () => {
    const folders = [0, 1, 2, 3, 4].map(() => scratchFolder());
    await Promise.all(
      folders.map((folder, i) =>
        succeed([
          'keygen',
          folder,
          '--role',
          i < 4 ? 'server' : 'broker',
          '--address',
          `node-${i}.example:7400`,
        ]),
      ),
    );
    writeFileSync(
      join(folders[2], 'cluster.json'),
      await succeed(['assemble', ...folders.map((folder) => join(folder, 'public.json'))]),
    );
    const { membership, seed } = await readNodeFolder(folders[2]);
    assert.deepEqual(membership.servers[2].signingKey, realCrypto.signer(seed).signingKey);
    assert.deepEqual(membership.brokers[0].address, { host: 'node-4.example', port: 7400 });
  });

  it('has examples in the help of every command', () => {
    const all = (command) => command.commands.flatMap((child) => [child, ...all(child)]);
    for (const command of all(program())) {
      let help = '';
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      assert.match(help, /Examples:\n {2}chopchop /, command.name());
    }
  });
});
