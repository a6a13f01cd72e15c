import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { lendHost } from '../../bench/hosts/host.js';
import { CONTROL, portsOf } from '../../bench/hosts/messages.js';
import { withRemoteSite } from '../../bench/hosts/remote-site.js';
import { dial } from '../../bench/secret-link.js';
import { clusterFileText } from '../../nodes/cluster-file.js';
import { freeAddresses, newCluster } from '../../nodes/new-cluster.js';
import { eventually, scratchFolder } from '../support/cli.js';
import { folderOf, noise } from '../support/folders.js';

const secret = noise(32);

describe('a benchmark across hosts', () => {
  it('refuses a wrong list of hosts before it dials any', async () => {
    const file = join(folderOf({ secret }), 'secret');
    for (const [servers, broker, message] of [
      [[10, 20, 30], 50, /from 4 to \d+ hosts/],
      [[10, 20, 30, 40], 20, /:20 is listed twice/],
      [[10, 20, 30, 40], 42, /:40 and .*:42 are too close/],
      [[10, 20, 30, 40], 65_534, /too high/],
    ]) {
      const [serverHosts, brokerHosts] = [servers, [broker]].map((ports) =>
        ports.map((port) => `127.0.0.1:${port}`),
      );
      await assert.rejects(withRemoteSite({ serverHosts, brokerHosts, secret: file }, assert.fail), {
        code: 'BAD_INPUT',
        message,
      });
    }
  });

  it('lets a holder of the secret choose neither code nor a port', async () => {
    const {
      servers: [address, ...others],
      brokers,
    } = await freeAddresses(4, 1);
    const { node } = portsOf(address);
    let [stop, listening] = [];
    const isListening = new Promise((resolve) => (listening = resolve));
    const host = lendHost({ address, secret, report: listening }, new Promise((resolve) => (stop = resolve)));
    await isListening;
    async function refusalOf(own, options) {
      const { membership, serverSeeds } = newCluster({ servers: [own, ...others], brokers }, options);
      const [cluster, seed] = [clusterFileText(membership), serverSeeds[0].toString('hex')];
      const link = dial(address, secret, CONTROL);
      link.send({ type: 'hello' });
      link.send({ type: 'beServer', cluster, seed, index: 0, workers: 1 });
      const { reason } = await new Promise(
        (resolve) => (link.onMessage = (reply) => reply.type === 'failed' && resolve(reply)),
      );
      await link.closed;
      return reason.includes('busy') ? refusalOf(own, options) : reason;
    }
    try {
      assert.match(await refusalOf(address, {}), new RegExp(`only port ${node.port}`));
      const elsewhere = { host: 'localhost', port: node.port };
      assert.match(await refusalOf(elsewhere, { ordering: './mine.js' }), /not built in/);
    } finally {
      stop();
      await host;
    }
  });

  it('leaves no folder behind after SIGKILL', async () => {
    const module = new URL('../../bench/temporary-folder.js', import.meta.url);
    const script = `import('${module}').then((module) => process.stdout.write(module.temporaryFolder('run-').path))`;
    const child = spawn(process.execPath, ['-e', script], {
      env: { ...process.env, TMPDIR: scratchFolder() },
    });
    const folder = `${await once(child.stdout, 'data')}`;
    const wasThere = existsSync(folder);
    child.kill('SIGKILL');
    assert.ok(wasThere);
    await eventually(() => !existsSync(folder), 'the folder is gone');
  });
});
