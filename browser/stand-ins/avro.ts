/**
 * The part of avsc that protocol/codec.ts uses. avsc compiles code as it runs, which a page's content security policy
 * may forbid. Like avsc, this sees only bytes that the codec has walked, and the codec walks what it writes.
 */
import { invariant } from '../../protocol/errors.js';

type Schema =
  | 'long'
  | 'boolean'
  | 'bytes'
  | 'string'
  | readonly ['null', Schema]
  | { readonly type: 'fixed'; readonly size: number }
  | { readonly type: 'enum'; readonly symbols: readonly string[] }
  | { readonly type: 'array'; readonly items: Schema }
  | {
      readonly type: 'record';
      readonly fields: readonly { name: string; type: Schema; default?: unknown }[];
    };

/** A zigzag varint that is not negative. Numbers pass 32 bits, so there are no shifts. */
function long(value: number): Uint8Array {
  invariant(Number.isSafeInteger(value) && value >= 0, 'a number to be encoded is whole, and not negative');
  const bytes: number[] = [];
  let rest = 2 * value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) + 0x80);
  return Uint8Array.of(...bytes, rest);
}

function write(schema: Schema, value: unknown): Uint8Array[] {
  if (schema === 'long') return [long(value as number)];
  if (schema === 'boolean') return [Uint8Array.of(value ? 1 : 0)];
  if (schema === 'string') return write('bytes', Buffer.from(value as string));
  if (schema === 'bytes') return [long((value as Buffer).length), value as Buffer];
  if (!('type' in schema)) return value === null ? [long(0)] : [long(1), ...write(schema[1], value)];
  switch (schema.type) {
    case 'fixed':
      invariant((value as Buffer).length === schema.size, 'a field to be encoded has its size');
      return [value as Buffer];
    case 'enum':
      return [long(schema.symbols.indexOf(value as string))];
    case 'array': {
      const items = value as unknown[];
      const block = items.length > 0 ? [long(items.length)] : [];
      return [...block, ...items.flatMap((item) => write(schema.items, item)), long(0)];
    }
    case 'record':
      return schema.fields.flatMap((field) => {
        const given = (value as Record<string, unknown>)[field.name];
        return write(field.type, given === undefined ? field.default : given);
      });
  }
}

class Reader {
  private offset = 0;

  constructor(private readonly bytes: Buffer) {}

  read(schema: Schema): unknown {
    if (schema === 'long') return this.long();
    if (schema === 'boolean') return this.bytes[this.offset++] === 1;
    if (schema === 'string') return this.take(this.long()).toString();
    if (schema === 'bytes') return this.take(this.long());
    if (!('type' in schema)) return this.long() === 0 ? null : this.read(schema[1]);
    switch (schema.type) {
      case 'fixed':
        return this.take(schema.size);
      case 'enum':
        return schema.symbols[this.long()];
      case 'array': {
        const items = Array.from({ length: this.long() }, () => this.read(schema.items));
        if (items.length > 0) this.long();
        return items;
      }
      case 'record':
        return Object.fromEntries(schema.fields.map(({ name, type }) => [name, this.read(type)]));
    }
  }

  private long(): number {
    for (let value = 0, scale = 1; ; scale *= 0x80) {
      const byte = this.bytes[this.offset++];
      value += (byte & 0x7f) * scale;
      if (!(byte & 0x80)) return value / 2;
    }
  }

  private take(length: number): Buffer {
    return Buffer.from(this.bytes.subarray(this.offset, (this.offset += length)));
  }
}

export default {
  Type: {
    forSchema: (schema: Schema) => ({
      toBuffer: (value: unknown): Buffer => Buffer.concat(write(schema, value)),
      fromBuffer: (bytes: Buffer): unknown => new Reader(bytes).read(schema),
    }),
  },
};
