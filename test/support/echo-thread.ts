import { serve } from '../../protocol/threads/thread.js';

let [lastGiven, lastMade] = [Buffer.alloc(0), Buffer.alloc(0)];

serve('worker', ({ echo, keep, make, fail, exit }) => {
  if (exit) process.exit(exit);
  if (fail) throw Object.assign(new Error('It failed.'), { code: fail });
  if (keep) return void (lastGiven = keep);
  if (make) return (lastMade = Buffer.alloc(make, 7));
  return echo ?? { givenBytes: lastGiven.length, madeBytes: lastMade.length };
});
