/** What `bench server` asks of `bench host`, one request at a time, and the files that it sends there. */
import { z } from 'zod';
import { bytes, codec, fixed, oneOf, record, uint } from '../../protocol/codec.js';
import { HASH_BYTES } from '../../protocol/bytes.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Address } from '../../protocol/membership.js';
import { badInput } from '../../nodes/text.js';
import type { Dialect } from '../secret-link.js';

/** JSON writes NaN as null. */
const figure = z.union([z.number(), z.null().transform(() => NaN)]);
const figures = z.record(z.string(), figure);
const node = { cluster: z.string(), seed: z.hex().length(2 * SEED_BYTES) };
const message = <T extends string, F extends z.ZodRawShape>(
  type: T,
  fields: F,
): z.ZodObject<F & { type: z.ZodLiteral<T> }> => z.object({ ...fields, type: z.literal(type) });

const requestShape = z.discriminatedUnion('type', [
  message('hello', {}),
  /** Receive the starting checkpoint, and start this server from it. */
  message('beServer', { ...node, index: z.int().min(0), workers: z.int().min(1).max(256) }),
  message('beLoadBroker', node),
  /** Receive a load broker's next batches. */
  message('stock', {}),
  message('offer', { window: z.int().min(1), rate: z.number().min(0).optional() }),
  message('sample', {}),
  message('startYardstick', {}),
  message('readYardstick', {}),
]);
const replyShape = z.discriminatedUnion('type', [
  message('welcome', { kernel: z.string() }),
  message('ready', {}),
  message('timing', { latenciesMs: z.array(figure), doneAtMs: z.array(figure), elapsedMs: figure }),
  message('sampled', {
    cpuMs: figure,
    threadCpuMs: figures,
    peakRssBytes: figure,
    writtenBytes: figure,
    counters: figures,
    height: figure.optional(),
    digest: z.string().optional(),
    leader: figure.optional(),
  }),
  message('yardstick', { verifiesPerCpuSecond: figure }),
  /** May come unasked, and ends the run. */
  message('failed', { reason: z.string() }),
]);
const messageShape = z.union([requestShape, replyShape]);

/** From `bench server`. */
export type Request = z.infer<typeof requestShape>;
/** From `bench host`. */
export type Reply = z.infer<typeof replyShape>;

/** The language of the control link. */
export const CONTROL: Dialect<Request | Reply> = {
  name: 'bench-host/1',
  format: {
    encode: (value) => Buffer.from(JSON.stringify(value)),
    decode(encoded) {
      try {
        return messageShape.parse(JSON.parse(encoded.toString()));
      } catch {
        return undefined;
      }
    },
  },
  maxMessageBytes: 2 ** 22,
  // Making the checkpoint of very many clients holds up the process for a while.
  silentSeconds: 120,
};

/** One batch of a load broker's stock. Its file is named by its place, from 0. */
export const parcelFormat = codec(
  record({
    kind: oneOf('messages', 'signUps'),
    root: fixed(HASH_BYTES),
    signatures: uint(),
    body: bytes(LIMITS.frameBytes),
  }),
);

/** A host takes the two ports after its own: one for silk, and one for its node. */
export function portsOf({ host, port }: Address): { silk: Address; node: Address } {
  if (port > 65_533) throw badInput(`A host takes three ports in a row, so ${port} is too high.`);
  return { silk: { host, port: port + 1 }, node: { host, port: port + 2 } };
}
