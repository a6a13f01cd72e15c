import { decisionProof, lockedValueShape } from '../../ordering-bftsmart/messages.js';
import { slotProof, votesReport } from '../../ordering-bullshark/messages.js';
import { commitProof, qcShape } from '../../ordering-hotstuff/messages.js';
import {
  decodeBatch,
  encodeBatch,
  NONCE_BYTES,
  sealBatch,
  type SealedBatch,
  unsealBatch,
} from '../../protocol/batch.js';
import { codec, type Codec } from '../../protocol/codec.js';
import { signUpsFormat } from '../../protocol/sign-up.js';
import { witnessFormat } from '../../protocol/witness.js';
import type { Random } from '../world/random.js';

/** Formats that travel inside fields of bytes. */
const INNER_FORMATS: readonly Codec<unknown>[] = [
  witnessFormat,
  decisionProof,
  commitProof,
  codec(lockedValueShape),
  codec(qcShape),
  signUpsFormat,
  { decode: decodeBatch, encode: encodeBatch },
  { decode: unsealBatch, encode: (batch: SealedBatch) => sealBatch(batch, Buffer.alloc(NONCE_BYTES)) },
  slotProof,
  votesReport,
];
/** A bare backend takes any bytes for a request, so inventing one would be no fault. */
const ORDERED_PAYLOAD = 'payloads[]';

/** A value at any depth of a message, and the way to a copy of the message with another in its place. */
interface Field {
  readonly name: string;
  readonly value: unknown;
  readonly replace: (value: unknown) => unknown;
}

function* fieldsIn({ name, value, replace }: Field): Generator<Field> {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return;
  for (const [key, inner] of Object.entries(value)) {
    const field: Field = Array.isArray(value)
      ? { name: `${name}[]`, value: inner, replace: (other) => replace(value.with(+key, other)) }
      : { name: key, value: inner, replace: (other) => replace({ ...value, [key]: other }) };
    yield field;
    yield* fieldsIn(field);
  }
}

const fieldsOf = (message: unknown): Field[] => [
  ...fieldsIn({ name: '', value: message, replace: (other) => other }),
];

function nudgeBytes(random: Random, { name }: Field, bytes: Buffer, earlier: readonly unknown[]): Buffer {
  for (const format of random.chance(0.8) ? INNER_FORMATS : []) {
    const inner = format.decode(bytes);
    if (inner) return format.encode(alter(random, inner, earlier));
  }
  if (name === ORDERED_PAYLOAD) return bytes;
  if (bytes.length === 0) return Buffer.of(1);
  if (random.chance(0.1)) return bytes.subarray(0, -1);
  const copy = Buffer.from(bytes);
  copy[random.between(0, copy.length - 1)] ^= 1 << random.between(0, 7);
  return copy;
}

function nudge(random: Random, field: Field, earlier: readonly unknown[]): unknown {
  const { value } = field;
  if (typeof value === 'number') return Math.max(0, value + random.pick([-2, -1, -1, 1, 1, 2, 1000]));
  if (typeof value === 'boolean') return !value;
  if (Buffer.isBuffer(value)) return nudgeBytes(random, field, value, earlier);
  if (value instanceof Uint32Array) {
    const at = random.between(0, value.length - 1);
    return value.with(at, value[at] ^ 1);
  }
  if (!Array.isArray(value)) return null;
  const [at, other] = [random.between(0, value.length - 1), random.pick(value)];
  return random.pick([
    () => value.toSpliced(at, 1),
    () => value.toSpliced(at, 0, other),
    () => value.with(at, other),
    () => value.toReversed(),
  ])();
}

/**
 * A copy with one field changed: slightly, or to what a field of that name held in an earlier message. It
 * knows no format, so the copy may not fit its own, may equal the original, and the attempt may throw.
 */
export function alter<M>(random: Random, message: M, earlier: readonly unknown[]): M {
  const fields = fieldsOf(message);
  // By name first, or a long list would draw all the changes.
  const name = random.pick([...new Set(fields.map((field) => field.name))]);
  const isNamed = (field: Field): boolean => field.name === name;
  const field = random.pick(fields.filter(isNamed));
  const canNudge = field.value !== null && typeof field.value !== 'string';
  const namesakes = canNudge && random.chance(0.5) ? [] : earlier.flatMap(fieldsOf).filter(isNamed);
  return field.replace(
    namesakes.length > 0 ? random.pick(namesakes).value : nudge(random, field, earlier),
  ) as M;
}
