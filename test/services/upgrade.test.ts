import assert from 'node:assert/strict';
import keyValue2 from '../../examples/key-value-2.js';
import keyValue from '../../examples/key-value.js';
import { simulations, take, text } from './support.js';

describe('The key-value example', () => {
  const simulate = simulations();

  it('moves to its second version, and no earlier result changes, even after all servers restart', async () => {
    const simulation = simulate({ application: keyValue });
    const [alice, bob] = [simulation.connect(), simulation.connect()];
    const swap = async (client, request) =>
      text((await simulation.wait(client.invoke(JSON.stringify({ key: 'door', ...request })))).result);
    async function results(count) {
      const reader = await simulation.openReader();
      return (await simulation.wait(take(reader.follow(), count))).map(({ result }) => text(result));
    }
    // Version 2 would give the row away here, and then answer both of these otherwise.
    const said = [await swap(alice, { value: 'shut', giveTo: bob.publicKey })];
    said.push(await swap(bob, { expected: 'shut', value: 'open' }));

    await simulation.wait(simulation.change({ application: keyValue2 }));
    said.push(await swap(alice, { expected: 'shut', value: 'ajar', giveTo: bob.publicKey }));
    assert.deepEqual(said, ['ok', 'not-yours', 'ok 2']);
    assert.deepEqual(await results(3), said);

    for (const server of simulation.servers) server.crash();
    simulation.heal();
    said.push(await swap(bob, { expected: 'ajar', value: 'open' }));
    assert.equal(said[3], 'ok 3');
    assert.deepEqual(await results(4), said);
    await simulation.settle();
  });
});
