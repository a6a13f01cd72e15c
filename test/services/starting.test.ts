import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { memoryTransport } from '../../index.js';
import { asApplication, versionedName } from '../../nodes/applications.js';
import { newCluster } from '../../nodes/new-cluster.js';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { noLogger } from '../../protocol/observability.js';
import { memoryStore } from '../../storage/memory-store.js';
import { scratchFolder } from '../support/cli.js';
import { startServer, tickets } from './support.js';

/** Returns a call that starts and stops one server of a new cluster, always on the same data. */
function serverOf(app) {
  const at = (port) => ({ host: '127.0.0.1', port });
  const { membership, serverSeeds } = newCluster(
    { servers: [1, 2, 3, 4].map(at), brokers: [at(5)] },
    { app },
  );
  const storage = join(scratchFolder(), 'data');
  return async (changes, log?) => {
    const own = { seed: serverSeeds[0], storage, application: { ...tickets(), ...changes }, log };
    await (await startServer({ ...own, membership, transport: memoryTransport() })).stop();
  };
}

describe('A server that starts', () => {
  it('refuses another version of the application than the cluster names', async () => {
    const run = serverOf(versionedName('module:tickets', { version: 2 }));
    await assert.rejects(run({}), /runs version 2 .* this is version 1/);
    await run({ version: 2 });
    await assert.rejects(run({ version: '2.1' }), { code: 'BAD_INPUT', message: /this is version 2\.1/ });
    await run({ version: '2' });
  });

  it('takes a cluster that names no version to run version 1', async () => {
    const run = serverOf('module:tickets');
    await assert.rejects(run({ version: 2 }), /runs version 1 .* this is version 2/);
    await run({});
    await run({ version: 1 });
    await assert.rejects(run({ version: 2 }), /runs version 1/);
  });

  it('tells its backend of a lost disk, even if its first start got no further than the links', async () => {
    const at = (port) => ({ host: '127.0.0.1', port });
    const { membership, serverSeeds } = newCluster({ servers: [1, 2, 3, 4].map(at), brokers: [at(5)] });
    const [honest, told] = [bftsmart(), []];
    const start = (runtime, ports) => (told.push(ports.mayHaveLostVotes), honest.start(runtime, ports));
    const own = { membership, seed: serverSeeds[0], storage: memoryStore(), ordering: { ...honest, start } };
    const links = () => Promise.reject(new Error('The port is in use.'));
    await assert.rejects(startServer({ ...own, transport: { links } }), /in use/);
    for (let i = 0; i < 2; i++) await (await startServer({ ...own, transport: memoryTransport() })).stop();
    assert.deepEqual(told, [true, false]);
  });

  it('refuses an async execute, and an application that lacks a method', async () => {
    const run = serverOf('module:tickets');
    await assert.rejects(run({ async execute() {} }), /execute is async/);
    await assert.rejects(run({ restore: undefined }), /no restore method/);
    await assert.rejects(run({ execute: undefined }), /no execute or apply method/);
  });

  it('warns of an async apply in its log, or else through the process', async () => {
    const [run, warnings] = [serverOf('module:tickets'), []];
    await run({ async apply() {} }, { ...noLogger, warn: (_, message) => warnings.push(message) });
    assert.match(warnings.join(), /apply is async/);
    const [[warning]] = await Promise.all([once(process, 'warning'), run({ async apply() {} })]);
    assert.match(warning.message, /apply is async/);
  });

  it('warns once of an apply that returns a promise', () => {
    const warnings = [];
    const log = { ...noLogger, warn: (_, message) => warnings.push(message) };
    const application = asApplication({ ...tickets(), apply: () => Promise.resolve() }, log);
    application.apply();
    application.apply();
    assert.equal(warnings.length, 1);
  });
});
