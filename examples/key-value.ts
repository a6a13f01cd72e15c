import type { Service } from 'chopchop';

export type Row = { owner: string; value: string };
/** Sets `key` to `value` if it now holds `expected`. Null, or nothing, expects a new key. */
export type Swap = { key: string; expected?: string | null; value: string };

const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
const decode = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);

/** Anybody can send any bytes, and an exception in `execute` would end every server. */
function parse(message: Uint8Array): Swap | undefined {
  try {
    const { key, expected, value } = JSON.parse(decode(message));
    return typeof key === 'string' && typeof value === 'string' ? { key, expected, value } : undefined;
  } catch {
    return undefined;
  }
}

export default function keyValue(): Service {
  let rows = new Map<string, Row>();
  return {
    version: 1,
    execute({ key: sender, message }) {
      const swap = parse(message);
      if (!swap) return encode('malformed');
      const row = rows.get(swap.key);
      if (row && row.owner !== sender) return encode('not-yours');
      if (row?.value !== (swap.expected ?? undefined)) return encode('conflict');
      rows.set(swap.key, { owner: sender, value: swap.value });
      return encode('ok');
    },
    query: ({ key }) => rows.get(key) ?? null,
    snapshot: () => encode(JSON.stringify([...rows])),
    restore: (snapshot) => void (rows = new Map(JSON.parse(decode(snapshot)))),
  };
}
