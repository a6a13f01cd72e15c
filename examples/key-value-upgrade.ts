import assert from 'node:assert/strict';
import { startCluster, verifyReceipt } from 'chopchop';
import keyValue2, { type Swap } from './key-value-2.js';
import keyValue from './key-value.js';

const swap = (request: Swap): Uint8Array => new TextEncoder().encode(JSON.stringify(request));

const cluster = await startCluster({ application: keyValue });
const client = await cluster.connect();
const before = await client.invoke(swap({ key: 'door', value: 'shut' }));

const membership = await cluster.change({ application: keyValue2 });

const after = await client.invoke(swap({ key: 'door', expected: 'shut', value: 'open' }));
const said = [before, after].map(({ result }) => new TextDecoder().decode(result));
assert.deepEqual(said, ['ok', 'ok 2']);
assert.ok(verifyReceipt(membership, before.receipt) && verifyReceipt(membership, after.receipt));
await cluster.stop();
