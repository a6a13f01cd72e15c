import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { connect, readClusterFile, verifyReceipt } from '../../index.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { Committee } from '../../protocol/committee.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { SERVER_ADVERSARIES, serverAdversariesOf } from '../../testing/adversaries/catalogue.js';
import { freeBasePort } from '../services/support.js';
import { refuse, run, scratchFolder, start, succeed } from '../support/cli.js';

const built = (path) => new URL(`../../${path}`, import.meta.url);
const SEQUENCER = fileURLToPath(built('examples/own-backend.js'));

function moduleOf(source) {
  const file = join(scratchFolder(), "it's mine.mjs");
  writeFileSync(file, source);
  return file;
}
const hotstuffWith = (changes) =>
  moduleOf(`import { hotstuff } from '${built('ordering-hotstuff/index.js')}';
    export default async () => ({ ...hotstuff(), ${changes} });`);

/** The arguments that a shell makes of a hint. */
const wordsOf = (hint) =>
  execFileSync('sh', ['-c', `printf '%s\\n' ${hint}`], { encoding: 'utf8' })
    .trimEnd()
    .split('\n');

describe("A backend of one's own", () => {
  const folder = join(scratchFolder(), 'my net');
  const mine = hotstuffWith("name: 'mine'");
  let hint;
  before(async () => {
    const { stderr } = await run(['init', folder, '--ordering', mine, '--base-port', await freeBasePort()]);
    [, hint] = /Start them with: chopchop (.*)/.exec(stderr);
  });

  it('runs by the command that init prints, with only its name in the cluster file', async () => {
    const { ordering, ...rest } = JSON.parse(readFileSync(join(folder, 'cluster.json'), 'utf8'));
    assert.equal(ordering, 'mine');
    assert.equal(Object.keys(rest).join(), 'version,app,appSettings,checkpointBytes,servers,brokers');
    const up = start(wordsOf(hint));
    try {
      await up.printed('stderr', (text) => text.includes('nodes are up'));
      const membership = await readClusterFile(join(folder, 'cluster.json'));
      const client = await connect({ membership });
      assert.ok(verifyReceipt(membership, await client.broadcast(Buffer.from('hello'))));
      await client.stop();
    } finally {
      up.child.kill('SIGINT');
    }
    assert.equal((await up.done).status, 0);
  });

  it('must be given, and be the one that the cluster has', async () => {
    const unborn = join(scratchFolder(), 'net');
    await Promise.all([
      refuse(
        ['server', join(folder, 'server-0')],
        2,
        /orders with "mine", which is not built in.*--ordering/,
      ),
      refuse(
        ['up', folder, '--ordering', SEQUENCER],
        2,
        /^chopchop: .*"mine", but .* gives "sequencer".*\n$/,
      ),
      refuse(['init', unborn, '--ordering', './absent.js'], 2, /backend \.\/absent\.js: there is no file/),
      refuse(['demo', '--ordering', 'hotstuf'], 2, /bftsmart, hotstuff, bullshark, or a path/),
    ]);
    assert.ok(!existsSync(unborn));
  });

  it('is refused with what is wrong in its module', async () => {
    for (const [source, cause] of [
      ['export const make = () => {};', /default export must be a function/],
      ["export default { name: 'x', start() {} };", /default export must be a function/],
      ['export default () => {};', /no start method/],
      ['export default () => ({ start() {} });', /no name/],
      ["export default () => { throw new Error('Out of tea.'); };", /mine\.mjs: Out of tea/],
      ['export default (', /mine\.mjs: Unexpected/],
    ]) {
      await assert.rejects(loadBackend(moduleOf(source)), { code: 'BAD_INPUT', message: cause });
    }
  });

  it("is passed to the servers' containers", async () => {
    const net = scratchFolder();
    await succeed(['init', net, '--compose', '--ordering', mine]);
    const { services } = parse(readFileSync(join(net, 'compose.yaml'), 'utf8'));
    assert.deepEqual(services['server-3'].command.slice(-2), ['--ordering', "/app/modules/it's mine.mjs"]);
    assert.ok(!services['broker-0'].command.includes('--ordering'));
  });

  it('is simulated, and a failure names the module to replay it with', async () => {
    const broken = hotstuffWith("name: 'broken', start() { throw new Error('Out of tea.'); }");
    const [passed, failed] = await Promise.all([
      succeed(['simulate', '--ordering', SEQUENCER, '--seeds', 2, '--correct-servers']),
      run(['simulate', '--ordering', broken, '--seed', 4]),
    ]);
    assert.equal(passed, 'sequencer: 2 of 2 seeds passed\n');
    const [, replay] = /Replay it with: chopchop (.*)/.exec(failed.stderr);
    assert.deepEqual(wordsOf(replay), ['simulate', '--ordering', broken, '--seed', '4']);
  });

  it('meets just the adversaries that need not know its messages', () => {
    const signer = cheapCrypto.signer(Buffer.alloc(32));
    const means = { signer, committee: new Committee(Buffer.alloc(32), [signer], cheapCrypto) };
    const canWrap = (name) => {
      const { ordering } = SERVER_ADVERSARIES[name](means);
      try {
        ordering?.({ ...hotstuff(), name: 'mine' });
        return true;
      } catch (error) {
        assert.match(error.message, /messages of mine are unknown/);
        return false;
      }
    };
    assert.deepEqual(
      Object.keys(serverAdversariesOf('mine')),
      Object.keys(SERVER_ADVERSARIES).filter(canWrap),
    );
  });
});
