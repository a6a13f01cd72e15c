/** Real processes under load, killed at random: `npm run soak -- --ordering hotstuff --kills 100`. */
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { LIMITS } from '../../protocol/limits.js';
import { Random } from '../../testing/world/random.js';
import { agreedLog, assertNumberedOnce, eventually, succeed } from '../support/cli.js';
import { Sender } from '../support/sender.js';

const text = (value) => ({ type: 'string', default: value });
const { ordering, kills, seed, workers } = parseArgs({
  options: { ordering: text('bftsmart'), kills: text('100'), seed: text('1'), workers: text('3') },
}).values;
const random = new Random(seed);
const cluster = await ProcessCluster.temporary({ ordering, checkpointBytes: 300_000 });
cluster.argumentsOf = () => ['--log-level', 'error', '--workers', workers];
/** A batch that holds a line of the full length goes to the workers and the value file; one with two takes a lane. */
const lineOf = (number) => `${number}`.padStart(number % 16 < 2 ? LIMITS.messageBytes : 0, '0');
const senders = [0, 1, 2].map(
  (i) =>
    new Sender(
      ['--cluster', cluster.clusterFile, '--identity', join(cluster.folder, `${i}.json`)],
      [],
      lineOf,
    ),
);
const receipts = () => senders.flatMap((sender) => sender.receipts);

try {
  let wholeClusterKills = 0;
  for (let kill = 1; kill <= Number(kills); kill++) {
    senders.forEach((sender) => sender.start());
    await cluster.start();
    // Most kills wait for traffic to flow again; the rest land in the recovery from the last one.
    const before = receipts().length;
    if (random.chance(0.6)) await eventually(() => receipts().length > before, 'a receipt came after a kill');
    await setTimeout(random.between(0, 300));
    if (kill % 15 === 5) {
      wholeClusterKills++;
      await Promise.all(cluster.names.map((name) => cluster.kill(name)));
    } else if (random.chance(0.2)) {
      await random.pick(senders).end('SIGKILL');
    } else {
      await cluster.kill(random.pick(cluster.names));
    }
    if (kill % 10 === 0) console.error(`${kill} kills, ${receipts().length} receipts`);
  }
  senders.forEach((sender) => sender.start());
  await cluster.start();
  await Promise.all(senders.map((sender) => sender.end()));

  const log = await agreedLog(cluster.clusterFile, Math.max(...receipts().map(({ height }) => height)));
  assertNumberedOnce(log, receipts());
  await succeed(
    ['verify', '--cluster', cluster.clusterFile],
    receipts()
      .map((receipt) => JSON.stringify(receipt))
      .join('\n'),
  );
  console.log(
    `${ordering}, ${workers} workers: ${kills} kills, ${wholeClusterKills} of the whole cluster; ${receipts().length} receipts; ${log.length} messages, once each in four equal logs`,
  );
} finally {
  await Promise.all(senders.map((sender) => sender.end('SIGKILL')));
  await cluster.stop();
}
