import { codec, type Codec, type Shape } from '../../../protocol/codec.js';
import { ChopChopError } from '../../../protocol/errors.js';

export const VERSION = 1;

/** The format of a stored record: one byte of version, then the value. */
export function stored<T>(shape: Shape<T>): Codec<T> {
  const body = codec(shape);
  return {
    encode: (value) => Buffer.concat([Buffer.of(VERSION), body.encode(value)]),
    decode(bytes) {
      if (bytes[0] > VERSION) {
        throw new ChopChopError(
          'STORAGE',
          `An ordering record has format ${bytes[0]}, and this build reads format ${VERSION}. Upgrade chopchop.`,
        );
      }
      return bytes[0] === VERSION ? body.decode(bytes.subarray(1)) : undefined;
    },
  };
}
