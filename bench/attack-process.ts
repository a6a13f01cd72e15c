/** Runs the attacks that its parent sends, one at a time. */
import { asError } from '../protocol/errors.js';
import { type Attack, serviceUnder } from '../testing/attack.js';

process.on('message', (attack: Attack) =>
  serviceUnder(attack).then(
    (served) => process.send!({ served }),
    (error) => process.send!({ failure: asError(error).message }),
  ),
);
process.on('disconnect', () => process.exit());
