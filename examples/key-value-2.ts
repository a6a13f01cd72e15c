import type { Service } from 'chopchop';
import type { Row as FirstRow } from './key-value.js';

/** Version 2 counts the writes to each row, and lets its owner give it away. */
export type Row = FirstRow & { revision: number };
export type Swap = { key: string; expected?: string | null; value: string; giveTo?: string };

const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
const decode = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);

function parse(message: Uint8Array): Swap | undefined {
  try {
    const { key, expected, value, giveTo } = JSON.parse(decode(message));
    const areStrings = [key, value, giveTo ?? ''].every((field) => typeof field === 'string');
    return areStrings ? { key, expected, value, giveTo } : undefined;
  } catch {
    return undefined;
  }
}

export default function keyValue2(): Service {
  let rows = new Map<string, Row>();
  return {
    version: 2,
    migrate(snapshot) {
      const old: [string, FirstRow][] = JSON.parse(decode(snapshot));
      return encode(JSON.stringify(old.map(([key, row]) => [key, { ...row, revision: 1 }])));
    },
    execute({ key: sender, message }) {
      const swap = parse(message);
      if (!swap) return encode('malformed');
      const row = rows.get(swap.key);
      if (row && row.owner !== sender) return encode('not-yours');
      if (row?.value !== (swap.expected ?? undefined)) return encode('conflict');
      const revision = (row?.revision ?? 0) + 1;
      rows.set(swap.key, { owner: swap.giveTo ?? sender, value: swap.value, revision });
      return encode(`ok ${revision}`);
    },
    query: ({ key }) => rows.get(key) ?? null,
    snapshot: () => encode(JSON.stringify([...rows])),
    restore: (snapshot) => void (rows = new Map(JSON.parse(decode(snapshot)))),
  };
}
