/** From what `--ordering` says to a backend. */
import type { OrderingBackend } from '../actors/ordering/port.js';
import { builtInBackend, isBuiltInBackend } from './built-ins.js';
import { makeFromModule } from './user-module.js';

function checkBackend(made: OrderingBackend | undefined): void {
  const { name, start } = made ?? {};
  if (typeof start !== 'function') throw new Error('what its default export returns has no start method.');
  if (typeof name !== 'string' || name === '')
    throw new Error('what its default export returns has no name.');
}

/** `choice` is the name of a built-in backend, or the path of a module whose default export makes one. */
export async function loadBackend(choice: string): Promise<OrderingBackend> {
  if (isBuiltInBackend(choice)) return builtInBackend(choice);
  return makeFromModule<OrderingBackend>('ordering backend', choice, [], checkBackend);
}
