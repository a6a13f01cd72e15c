import { randomFillSync } from 'node:crypto';
import type { Parcel } from '../actors/broker/messages.js';
import { BOARD_SIDE } from '../apps/pixel-war.js';
import { encodeBatch, packStragglers } from '../protocol/batch.js';
import { bitmapBytes, EMPTY } from '../protocol/bytes.js';
import { type Entries, entryAt } from '../protocol/entry.js';
import { rootOf } from '../protocol/leaves.js';
import { reductionStatement, submissionStatement } from '../protocol/statements.js';
import type { Population } from './population.js';

/** Splits the clients at random into sorted groups. Batches of different groups may pass each other. */
export function randomGroups(clients: number, entries: number): Uint32Array[] {
  const ids = new Uint32Array(clients).map((_, id) => id);
  for (let i = clients - 1; i > 0; i--) {
    const j = Math.floor(Math.random() * (i + 1));
    [ids[i], ids[j]] = [ids[j], ids[i]];
  }
  return Array.from({ length: Math.floor(clients / entries) }, (_, g) =>
    ids.slice(g * entries, (g + 1) * entries).sort(),
  );
}

/** Random bytes; for an application, random operations of which most succeed. */
export function randomEntries(
  ids: Uint32Array,
  round: number,
  shape: { messageBytes: number; app: string; clients: number },
): Entries {
  const { messageBytes, app, clients } = shape;
  const payloads = randomFillSync(Buffer.alloc(ids.length * messageBytes));
  const words = new Uint32Array(payloads.buffer, 0, app === 'log' ? 0 : 2 * ids.length);
  for (let i = 0; i < words.length; i += 2) {
    if (app === 'pixel-war') {
      words[i] &= (BOARD_SIDE - 1) * 0x10001;
      words[i + 1] &= 0xffffff;
    } else if (app === 'auction' && words[i + 1] % 4 === 0) {
      [words[i], words[i + 1]] = [ids[i / 2], 0];
    } else {
      [words[i], words[i + 1]] = [words[i] % clients, 1 + 4 * round + (words[i + 1] % 4)];
    }
  }
  const parities = Buffer.alloc(bitmapBytes(ids.length), round % 2 === 0 ? 0xff : 0);
  const offsets = new Uint32Array(ids.length + 1).map((_, i) => i * messageBytes);
  return { ids, parities, bursts: EMPTY, offsets, payloads };
}

/** A valid batch in which the given share of the entries is distilled, and the rest are stragglers. */
export function signedParcel(
  people: Population,
  clusterId: Buffer,
  entries: Entries,
  sequence: number,
  distilled: number,
): Parcel {
  const { ids } = entries;
  const root = rootOf(entries);
  const signers = ids.subarray(0, Math.round(distilled * ids.length));
  const stragglers = Array.from(ids.subarray(signers.length), (id, i) => {
    const index = signers.length + i;
    return {
      index,
      sequence,
      signature: people.sign(id, submissionStatement(clusterId, id, sequence, entryAt(entries, index))),
    };
  });
  const multiSignature =
    signers.length > 0
      ? people.multiSign(signers, reductionStatement(clusterId, root, sequence), true)
      : null;
  const body = encodeBatch({ entries, sequence, multiSignature, stragglers: packStragglers(stragglers) });
  return { kind: 'messages', body, root, signatures: stragglers.length };
}

/** Gives batch after batch, each for the next group of clients. */
export function parcelsOf(
  people: Population,
  clusterId: Buffer,
  load: { clients: number; entries: number; messageBytes?: number; app?: string; distilled?: number },
): () => Parcel {
  const { clients, entries, messageBytes = 8, app = 'log', distilled = 1 } = load;
  const groups = randomGroups(clients, entries);
  let made = 0;
  return () => {
    const round = Math.floor(made / groups.length);
    const columns = randomEntries(groups[made++ % groups.length], round, { messageBytes, app, clients });
    return signedParcel(people, clusterId, columns, round, distilled);
  };
}
