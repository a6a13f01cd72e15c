/**
 * Avro through avsc, behind a walk of the bytes. avsc trusts lengths and counts, and one bad input can
 * corrupt its shared state, so it sees only bytes that are bounded, in range and canonically encoded.
 */
import { isUtf8 } from 'node:buffer';
import avro from 'avsc';
import { invariant } from './errors.js';

/** The largest whole number that avsc encodes exactly, with room to spare. */
export const MAX_UINT = 2 ** 48 - 1;
const MAX_VARINT_BYTES = 7;
const BAD = -1;
/** avsc copies each field of bytes. From this size on, the copy costs more than keeping it from avsc. */
const VIEW_FROM_BYTES = 32 * 1024;
/** In a value that long, the fields that are left as views. */
const VIEW_FIELD_BYTES = 4096;

interface Cursor {
  readonly bytes: Buffer;
  offset: number;
}

export interface Shape<T> {
  readonly schema: avro.Schema;
  /** Steps over one value; false if it is not there or out of bounds. */
  walk(cursor: Cursor): boolean;
  readonly fields?: Fields;
  /** What is written for a field that a value lacks. */
  readonly fallback?: T;
  /** Carries the type only. */
  readonly value?: T;
}

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Undefined unless `bytes` is exactly one value's only encoding. Never throws. It may share their memory. */
  decode(bytes: Buffer): T | undefined;
}

export type Infer<S> = S extends Codec<infer T> ? T : S extends Shape<infer T> ? T : never;
type Fields = Record<string, Shape<unknown>>;
type Values<F extends Fields> = { -readonly [K in keyof F]: Infer<F[K]> };
type TypeOf<Name> = Name extends `${infer Type}@${number}` ? Type : Name;
type Tagged<V extends Record<string, Fields>> = {
  [K in keyof V]: { type: TypeOf<K> } & Values<V[K]>;
}[keyof V];

/** Reads a zigzag varint that is minimal and not negative. */
function readUint(cursor: Cursor): number {
  let [value, scale] = [0, 1];
  for (let read = 0; read < MAX_VARINT_BYTES && cursor.offset < cursor.bytes.length; read++) {
    const byte = cursor.bytes[cursor.offset++];
    value += (byte & 0x7f) * scale;
    if (byte < 0x80) return (byte === 0 && read > 0) || value % 2 === 1 ? BAD : value / 2;
    scale *= 0x80;
  }
  return BAD;
}

function skip(cursor: Cursor, length: number): boolean {
  cursor.offset += length;
  return cursor.offset <= cursor.bytes.length;
}

export function uint(max: number = MAX_UINT): Shape<number> {
  return {
    schema: 'long',
    walk(cursor) {
      const value = readUint(cursor);
      return value !== BAD && value <= max;
    },
  };
}

export const bool: Shape<boolean> = {
  schema: 'boolean',
  walk: (cursor) => cursor.bytes[cursor.offset++] <= 1,
};

export function bytes(maxLength: number): Shape<Buffer> {
  return {
    schema: 'bytes',
    walk(cursor) {
      const length = readUint(cursor);
      return length !== BAD && length <= maxLength && skip(cursor, length);
    },
  };
}

/** UTF-8 of up to so many bytes. */
export function text(maxBytes: number): Shape<string> {
  return {
    schema: 'string',
    walk(cursor) {
      const [length, start] = [readUint(cursor), cursor.offset];
      if (length === BAD || length > maxBytes || !skip(cursor, length)) return false;
      return isUtf8(cursor.bytes.subarray(start, cursor.offset));
    },
  };
}

export function fixed(size: number): Shape<Buffer> {
  return { schema: { type: 'fixed', size } as avro.Schema, walk: (cursor) => skip(cursor, size) };
}

/** An Avro enum, so each symbol must be an identifier. */
export function oneOf<const S extends string>(...symbols: S[]): Shape<S> {
  return { schema: { type: 'enum', symbols } as unknown as avro.Schema, walk: uint(symbols.length - 1).walk };
}

export function array<T>(item: Shape<T>, maxLength: number): Shape<T[]> {
  return {
    schema: { type: 'array', items: item.schema } as avro.Schema,
    walk(cursor) {
      const length = readUint(cursor);
      if (length === BAD || length > maxLength) return false;
      for (let i = 0; i < length; i++) if (!item.walk(cursor)) return false;
      return length === 0 || readUint(cursor) === 0;
    },
  };
}

export function nullable<T>(shape: Shape<T>): Shape<T | null> {
  return {
    schema: ['null', shape.schema] as avro.Schema,
    walk(cursor) {
      const branch = readUint(cursor);
      return branch === 0 || (branch === 1 && shape.walk(cursor));
    },
  };
}

export function record<F extends Fields>(fields: F): Shape<Values<F>> {
  const shapes = Object.values(fields);
  return {
    fields,
    schema: {
      type: 'record',
      fields: Object.entries(fields).map(([name, shape]) => ({
        name,
        type: shape.schema,
        default: shape.fallback,
      })),
    } as avro.Schema,
    walk(cursor) {
      for (const shape of shapes) if (!shape.walk(cursor)) return false;
      return true;
    },
  };
}

/** Decodes a well-formed record so that its long fields of bytes are views of the input. */
function decodeInPlace(type: avro.Type, fields: Fields, bytes: Buffer): unknown {
  const cursor = { bytes, offset: 0 };
  const views: Record<string, Buffer> = {};
  const rest = Object.entries(fields).map(([name, shape]) => {
    const start = cursor.offset;
    shape.walk(cursor);
    const field = bytes.subarray(start, cursor.offset);
    if (shape.schema !== 'bytes' || field.length < VIEW_FIELD_BYTES) return field;
    views[name] = field.subarray(field.length - readUint({ bytes: field, offset: 0 }));
    return Buffer.of(0);
  });
  return Object.assign(type.fromBuffer(Buffer.concat(rest)), views);
}

export function codec<T>(shape: Shape<T>): Codec<T> {
  // Compiled on first use, so that a short command pays only for the formats it touches.
  let compiled: avro.Type | undefined;
  const type = (): avro.Type => (compiled ??= avro.Type.forSchema(shape.schema, { wrapUnions: false }));
  const fits = (bytes: Buffer): boolean => {
    const cursor = { bytes, offset: 0 };
    return shape.walk(cursor) && cursor.offset === bytes.length;
  };
  return {
    encode(value) {
      const encoded = type().toBuffer(value);
      invariant(fits(encoded), 'a value to be sent or stored is within the bounds of its format');
      return encoded;
    },
    decode(bytes) {
      if (!fits(bytes)) return undefined;
      const isLong = shape.fields && bytes.length >= VIEW_FROM_BYTES;
      return (isLong ? decodeInPlace(type(), shape.fields, bytes) : type().fromBuffer(bytes)) as T;
    },
  };
}

/**
 * An Avro union of records, told apart by `type`. The order of the variants is the format: add new ones
 * at the end. One named `type@2` is a later form of `type`. A value takes the latest form whose fields it has.
 */
export function union<V extends Record<string, Fields>>(variants: V): Codec<Tagged<V>> {
  const names = Object.keys(variants);
  const codecs = names.map((name, branch) =>
    codec<unknown>(record({ branch: { ...uint(), fallback: branch }, ...variants[name] })),
  );
  const types = names.map((name) => name.split('@')[0]);
  const fields = names.map((name) => Object.keys(variants[name]));
  const formsOf = new Map(types.map((type) => [type, [...types.keys()].filter((i) => types[i] === type)]));
  return {
    encode(value) {
      const has = (field: string): boolean => (value as Record<string, unknown>)[field] !== undefined;
      const forms = formsOf.get(value.type as string)!;
      let form = forms.length - 1;
      while (form > 0 && !fields[forms[form]].every(has)) form--;
      return codecs[forms[form]].encode(value);
    },
    decode(bytes) {
      const branch = readUint({ bytes, offset: 0 });
      if (branch === BAD || branch >= names.length) return undefined;
      const decoded = codecs[branch].decode(bytes);
      if (!decoded) return undefined;
      const value: Record<string, unknown> = { type: types[branch] };
      for (const field of fields[branch]) value[field] = (decoded as Record<string, unknown>)[field];
      return value as Tagged<V>;
    },
  };
}
