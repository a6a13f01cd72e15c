/** Servers with several workers, under long batches: one is killed and returns, one loses its disk, and all agree. */
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parcelsOf } from '../../bench/load-batches.js';
import { asLoadBroker, offer } from '../../bench/load.js';
import { population } from '../../bench/population.js';
import { Testbed } from '../../bench/testbed.js';
import { connect } from '../../index.js';
import { eventually } from '../support/cli.js';

const [CLIENTS, ENTRIES, MOST_BATCHES] = [2 ** 17, 2 ** 14, 2000];
const ordering = process.argv[2] ?? 'bftsmart';
const people = population(CLIENTS);

await Testbed.run({ ordering, workers: 3, checkpointBytes: 2 ** 20 }, async (testbed) => {
  const { membership, committee } = testbed;
  const start = (server) => testbed.start(`server-${server}`, { role: 'server' });
  const kill = (server) => testbed.kill(server);
  async function agree(height) {
    const same = (all) =>
      all.length === 4 && all.every((one) => one.height === height && one.digest === all[0].digest);
    await eventually(async () => same(await testbed.sample('server')), `all agree at height ${height}`);
    console.log(`${ordering}: all agree at height ${height}, after ${Math.round(process.uptime())} s`);
    return testbed.sample('server');
  }

  await testbed.enrol(people, CLIENTS);
  for (const server of committee.indexes)
    writeFileSync(
      join(testbed.folderOf(`server-${server}`), 'settings.json'),
      '{"version":1,"retentionBytes":4000000}',
    );
  await testbed.startServers();
  const nextParcel = parcelsOf(people, committee.clusterId, { clients: CLIENTS, entries: ENTRIES });
  let height = 0;

  await asLoadBroker(testbed, async (submit) => {
    /** `midway` begins while batches are in flight. */
    async function load(batches, midway = () => {}) {
      const parcels = Array.from({ length: batches }, nextParcel);
      let event;
      await offer(parcels, { window: CLIENTS / ENTRIES }, async (parcel) => {
        await submit(parcel);
        if (parcel === parcels[batches / 4]) event = midway();
      });
      await event;
      height += batches;
      console.log(`${ordering}: ${height} batches done after ${Math.round(process.uptime())} s`);
    }
    await load(32, () => kill(1));
    await load(32, () => start(1));
    const [first] = await agree(height);
    assert.equal(first.counters.messages_delivered, height * ENTRIES);
    assert.ok(first.counters.lanes_opened > 0);

    // The clients came from a checkpoint and not from the log, so a wiped server must find the log's start pruned.
    while (!(await testbed.sample('server')).every(({ counters }) => counters.checkpoints_written)) {
      assert.ok(height < MOST_BATCHES, 'No checkpoint was taken.');
      await load(32);
    }
    await load(32, () => kill(2));
    rmSync(join(testbed.folderOf('server-2'), 'data'), { recursive: true });
    await load(32, () => start(2));
    assert.ok((await agree(height)).at(-1).counters.checkpoints_transferred > 0);
  });

  await testbed.startBroker();
  const client = await connect({ membership, brokers: [membership.brokers[0].address] });
  await client.broadcast(Buffer.from('after the transfer')).finally(() => client.stop());
  assert.equal(client.id, CLIENTS);
  await agree(height + 1);
});
