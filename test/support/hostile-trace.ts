import { wrap } from '../../actors/index.js';
import { follow, simulate } from '../../testing/index.js';

/** Tries to leave each place where the trace page shows text. */
export const MARKUP = `"' onmouseover=x </title></script></style><img src=x onerror="document.title=1"><i>&amp; $& \${x} <!--`;

/** A journey in which the message, an actor's name, a message's type and one of its fields are all `MARKUP`. */
export async function hostileJourney() {
  const batcher = (standard) => ({
    ...wrap(standard, {
      outgoing: (output, pass) => (pass(output), pass({ type: MARKUP, [MARKUP]: MARKUP })),
    }),
    name: MARKUP,
  });
  const simulation = simulate({ seed: 1, broker: { actors: { batcher } } });
  const client = simulation.connect();
  client.broadcast(MARKUP);
  await simulation.settle().finally(() => simulation.stop());
  return follow(simulation.events, { client: client.id, message: MARKUP });
}
