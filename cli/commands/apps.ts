import { encodeBid, encodePaint, encodePayment, encodeTake } from '../../apps/index.js';
import { readClusterFile } from '../../nodes/cluster-file.js';
import { Reader } from '../../nodes/reader.js';
import { badInput } from '../../nodes/text.js';
import type { Membership } from '../../protocol/membership.js';
import { print } from '../output.js';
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

async function clusterRunning(app: string, file: string): Promise<Membership> {
  const membership = await readClusterFile(file);
  if (membership.app === app) return membership;
  throw badInput(
    `This cluster runs ${membership.app}, not ${app}. Make one with \`chopchop init --app ${app}\`.`,
  );
}

export async function act(app: string, operation: string, args: string[], flags: ClientFlags): Promise<void> {
  const message = OPERATIONS[operation](...args);
  await clusterRunning(app, flags.cluster);
  await broadcastAll(flags, [message], 'hex');
}

export async function read(
  app: string,
  query: Record<string, string>,
  flags: { cluster: string; server: number },
): Promise<void> {
  const reader = await Reader.open(await clusterRunning(app, flags.cluster));
  const { height, state } = await reader.query(flags.server, query).finally(() => reader.close());
  await print(JSON.stringify({ height, ...(state as object) }));
}
