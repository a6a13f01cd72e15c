/** Runs the part of the conformance suite that the backend in `own-backend.ts` claims. */
import { orderingConformance } from 'chopchop/testing';
import sequencer from './own-backend.js';

for (const { name, tolerates, run } of orderingConformance(sequencer(), { sizes: [4] })) {
  const isClaimed = tolerates === 'nothing' || tolerates === 'restarts';
  if (isClaimed) await run();
  console.log(`${isClaimed ? 'passed     ' : 'not claimed'}  ${name}`);
}
