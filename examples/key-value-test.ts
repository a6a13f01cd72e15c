import assert from 'node:assert/strict';
import { simulate } from 'chopchop/testing';
import keyValue, { type Swap } from './key-value.js';

const simulation = simulate({ seed: 1, application: keyValue });
const [alice, bob] = [simulation.connect(), simulation.connect()];
async function swap(client: typeof alice, request: Swap): Promise<{ said: string; height: number }> {
  const { result, receipt } = await simulation.wait(client.invoke(JSON.stringify(request)));
  return { said: new TextDecoder().decode(result), height: receipt.height };
}

assert.equal((await swap(alice, { key: 'door', value: 'shut' })).said, 'ok');
assert.equal((await swap(bob, { key: 'door', expected: 'shut', value: 'open' })).said, 'not-yours');
simulation.servers[0].crash();
assert.equal((await swap(alice, { key: 'door', expected: 'ajar', value: 'open' })).said, 'conflict');
const { height } = await swap(alice, { key: 'door', expected: 'shut', value: 'open' });

const reader = await simulation.openReader();
const { state } = await simulation.wait(reader.query({ key: 'door' }, { atLeast: height }));
assert.deepEqual(state, { owner: alice.publicKey, value: 'open' });
simulation.heal();
await simulation.settle();
await simulation.stop();
