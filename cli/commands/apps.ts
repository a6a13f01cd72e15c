import { encodeBid, encodePaint, encodePayment, encodeTake } from '../../apps/index.js';
import { type OperationOutcome, outcomeOf } from '../../apps/outcome.js';
import { readClusterFile } from '../../nodes/cluster-file.js';
import { badInput } from '../../nodes/text.js';
import { lineageOf, type Membership } from '../../protocol/membership.js';
import type { Receipt } from '../../protocol/receipt.js';
import { note, print } from '../output.js';
import { type ReadFlags, readState } from './query.js';
import { broadcastAll, type ClientFlags } from './send.js';

/** The encoders name what is wrong with NaN. */
const number = (text: string): number => (/^\d+$/.test(text) ? Number(text) : NaN);

function colourOf(text: string): number {
  if (!/^#?[0-9a-f]{6}$/i.test(text))
    throw badInput(`"${text}" is not a colour. Write it as RRGGBB, such as ff8800.`);
  return parseInt(text.slice(-6), 16);
}

const OPERATIONS: Record<string, (...args: string[]) => Uint8Array> = {
  pay: (recipient, amount) => encodePayment({ recipient: number(recipient), amount: number(amount) }),
  bid: (token, amount) => encodeBid({ token: number(token), amount: number(amount) }),
  take: (token) => encodeTake({ token: number(token) }),
  paint: (x, y, colour) => encodePaint({ x: number(x), y: number(y), colour: colourOf(colour) }),
};

const REASONS: Record<Exclude<OperationOutcome, 'ok'>, string> = {
  malformed: 'it is not an operation of this application',
  'no-such-recipient': "nobody has signed up with the recipient's id",
  'insufficient-funds': 'the balance does not cover the amount',
  'no-such-token': "nobody has signed up with the token's id",
  'own-token': 'the token is your own',
  'not-the-owner': 'the token is not yours',
  'no-bid': 'the token has no bid',
  'bid-too-low': 'the bid does not exceed the highest',
  'off-the-board': 'the pixel is off the board',
};

async function clusterRunning(app: string, file: string): Promise<Membership> {
  const membership = await readClusterFile(file);
  // A later version has another name, but has taken over this one's state.
  if (lineageOf(membership).founding.app === app) return membership;
  throw badInput(
    `This cluster runs ${membership.app}, not ${app}. Make one with \`chopchop init --app ${app}\`.`,
  );
}

export async function act(app: string, operation: string, args: string[], flags: ClientFlags): Promise<void> {
  const message = OPERATIONS[operation](...args);
  await clusterRunning(app, flags.cluster);
  const onReceipt = ({ results, delivery }: Receipt): void => {
    const outcome = outcomeOf(results?.[0]);
    if (outcome && outcome !== 'ok') note(`Delivery ${delivery} was refused: ${REASONS[outcome]}.`);
  };
  await broadcastAll(flags, [message], 'hex', { onReceipt });
}

export async function read(app: string, query: Record<string, string>, flags: ReadFlags): Promise<void> {
  const { height, state } = await readState(await clusterRunning(app, flags.cluster), query, flags);
  await print(JSON.stringify({ height, ...(state as object) }));
}
