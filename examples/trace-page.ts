/** A test that leaves a page behind when it fails. This one does fail, since too few servers are up. */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { follow, simulate, tracePage } from 'chopchop/testing';

const simulation = simulate({ seed: 1 });
const alice = simulation.connect();
await simulation.settle();
for (const server of simulation.servers.slice(2)) server.crash();
alice.broadcast('hello');

const file = join(mkdtempSync(join(tmpdir(), 'chopchop-')), 'failure.html');
try {
  await simulation.settle(2000);
} catch (error) {
  const journey = follow(simulation.events, { client: alice.id!, message: 'hello' });
  writeFileSync(file, tracePage(journey, { title: `${error}` }));
  console.log(`See ${file}`);
} finally {
  await simulation.stop();
}
