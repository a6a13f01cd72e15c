import assert from 'node:assert/strict';
import { Random } from '../../testing/world/random.js';
import { fuzz } from './decoders.js';
import { gatewayDecoders } from './gateway-decoders.js';

describe('Every parser of a gateway', () => {
  it('survives generated input, and lets nothing in that it should not', async () => {
    for (const [name, decoder] of Object.entries(gatewayDecoders()))
      assert.ok(
        (await fuzz(decoder, new Random(name), 1000)) > 0,
        `No generated input reached far into ${name}.`,
      );
  });
});
