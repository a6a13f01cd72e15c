import assert from 'node:assert/strict';
import { serviceUnder } from '../../testing/attack.js';
import { refuse } from '../support/cli.js';

describe('bench attacks', () => {
  it('names the adversaries when it is given an unknown one', () =>
    refuse(['bench', 'attacks', '--only', 'nobody'], 2, /no adversary called "nobody".*server\/slow-leader/));

  it('shows what an attack costs before the cluster has adapted', async () => {
    const setting = {
      ordering: 'bftsmart',
      servers: 4,
      role: 'broker',
      linkMs: 10,
      adaptMs: 0,
      measureMs: 6000,
      seed: 1,
    };
    const [crashed, attacked] = [
      await serviceUnder(setting),
      await serviceUnder({ ...setting, adversary: 'slow' }),
    ];
    assert.ok(attacked.messagesPerSecond > 0 && attacked.messagesPerSecond < 0.8 * crashed.messagesPerSecond);
  });
});
