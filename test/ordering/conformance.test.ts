import { bullshark } from '../../ordering-bullshark/index.js';
import { orderingConformance } from '../../testing/ordering/conformance.js';
import { BACKENDS } from './backends.js';

describe('ordering conformance', () => {
  for (const backend of [...BACKENDS, bullshark()])
    for (const { name, run } of orderingConformance(backend)) it(name, run);
});
