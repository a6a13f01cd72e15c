import type { IncomingMessage } from 'node:http';
import { HttpError } from '../http/route.js';

/** What a piece of a body costs at least, so that many tiny ones are not free. */
const LEAST_CHUNK_BYTES = 256;

/** Reads the bodies of requests, within one allowance for all of them. */
export class Bodies {
  constructor(private freeBytes: number) {}

  /** The body counts against the allowance until `use` has ended. `what` names it in an error. */
  async read<T>(
    request: IncomingMessage,
    what: string,
    maxBytes: number,
    use: (body: Buffer) => Promise<T>,
  ): Promise<T> {
    const tooLarge = (): Error => new HttpError(413, `${what} is at most ${maxBytes} bytes.`);
    if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
    const chunks: Buffer[] = [];
    let [bytes, charged] = [0, 0];
    let take!: (chunk: Buffer) => void;
    try {
      await new Promise<void>((resolve, reject) => {
        take = (chunk) => {
          const cost = Math.max(LEAST_CHUNK_BYTES, chunk.length);
          if ((bytes += chunk.length) > maxBytes) return reject(tooLarge());
          if (cost > this.freeBytes)
            return reject(new HttpError(429, 'Too many bytes are waiting. Try later.'));
          this.freeBytes -= cost;
          charged += cost;
          chunks.push(chunk);
        };
        request.on('data', take).on('end', resolve);
        request.on('error', () => reject(new HttpError(400, 'The body was cut short.')));
      }).finally(() => request.off('data', take));
      return await use(Buffer.concat(chunks.splice(0)));
    } finally {
      this.freeBytes += charged;
    }
  }
}
