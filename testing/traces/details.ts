import { isUtf8 } from 'node:buffer';
import type { TraceEvent } from '../../actors/runtime/tracer.js';
import { asBuffer, hex } from '../../protocol/bytes.js';

const [MOST_DEPTH, MOST_ITEMS, MOST_CHARACTERS] = [4, 3, 400];

const shortened = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text;

/** As text if they are text, and otherwise the first few in hex. */
function briefBytes(bytes: Buffer): string {
  const text = isUtf8(bytes) ? bytes.toString('utf8', 0, 4 * MOST_CHARACTERS) : '\0';
  if (!/[^\P{Cc}\t\r\n]/u.test(text)) return `“${shortened(text, MOST_CHARACTERS / 2)}”`;
  return bytes.length > 4 ? `${hex(bytes.subarray(0, 4))}…` : `0x${hex(bytes)}`;
}

function briefFields(fields: object, depth: number): string {
  return Object.entries(fields)
    .filter(([name, value]) => name !== 'type' && value !== undefined && typeof value !== 'function')
    .map(([name, value]) => `${name}: ${brief(value, depth + 1)}`)
    .join(', ');
}

function brief(value: unknown, depth: number): string {
  if (value instanceof Uint8Array) return briefBytes(asBuffer(value));
  if (typeof value === 'string' && /^[0-9a-f]{64}$/.test(value)) return shortened(value, 8);
  if (typeof value !== 'object' || value === null) return String(value);
  if (depth > MOST_DEPTH || ArrayBuffer.isView(value)) return '…';
  if (!Array.isArray(value)) return `{${briefFields(value, depth)}}`;
  const more = value.length > MOST_ITEMS ? [`${value.length - MOST_ITEMS} more`] : [];
  return `[${[...value.slice(0, MOST_ITEMS).map((item) => brief(item, depth + 1)), ...more].join(', ')}]`;
}

/** What an event's message or step holds, in a line. */
export function detailsOf(event: TraceEvent): string {
  if (event.kind === 'woke') return '';
  return shortened(briefFields(event.kind === 'step' ? event.subject : event.message, 0), MOST_CHARACTERS);
}
