/** Feeds every decoder generated input: `npm run fuzz -- INPUTS SEED`. */
import assert from 'node:assert/strict';
import { Random } from '../../testing/world/random.js';
import { decoders, fuzz } from '../fuzz/decoders.js';
import { gatewayDecoders } from '../fuzz/gateway-decoders.js';
import { silkDecoders } from '../fuzz/silk.js';
import { webSocketDecoders } from '../fuzz/websocket.js';

const [inputs = 1_000_000, seed = 1] = process.argv.slice(2).map(Number);
const MOST_GROWTH_BYTES = 8e6;
// Most inputs are refused, and their stack traces would take most of the time.
Error.stackTraceLimit = 0;

function heldBytes() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

for (const [name, decoder] of Object.entries({
  ...(await decoders()),
  ...silkDecoders,
  ...gatewayDecoders(),
  ...webSocketDecoders(),
})) {
  const [random, before] = [new Random(`${seed}/${name}`), heldBytes()];
  const accepted = await fuzz(decoder, random, inputs);
  const growth = heldBytes() - before;
  console.log(`${name}: ${inputs} inputs, ${accepted} decoded, memory ${(growth / 1e6).toFixed(1)} MB more`);
  assert.ok(growth < MOST_GROWTH_BYTES);
}
