import { orderingConformance } from '../../testing/ordering/conformance.js';
import { BACKENDS } from './backends.js';

describe('ordering conformance', () => {
  for (const backend of BACKENDS) for (const { name, run } of orderingConformance(backend)) it(name, run);
});
