import { EMPTY } from '../../../protocol/bytes.js';
import type { DeliveredBatch } from '../../../protocol/delivered-batch.js';
import { ChopChopError } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import { INLINE_RESULT_BYTES, packResults, RESULT_TOO_LARGE } from '../../../protocol/results.js';

/** One buffer for each code, so that a batch of codes makes no object a message. */
const CODES = Array.from({ length: 256 }, (_, code) => Buffer.of(code));

/** Takes an application's results for one batch, and holds them to their limits. */
export class Answers {
  /** If the application gave codes. */
  column: Uint8Array | undefined;
  private results: (Buffer | undefined)[] | undefined;
  private readonly burstBytes = new Map<number, number>();
  private batchBytes = 0;

  constructor(private readonly batch: DeliveredBatch) {}

  get areGiven(): boolean {
    return this.column !== undefined || this.results !== undefined;
  }

  readonly codes = (): Uint8Array => {
    if (this.results) throw mixedUp();
    return (this.column ??= new Uint8Array(this.batch.count));
  };

  readonly answer = (index: number, result: Uint8Array): void => {
    const { count, clients } = this.batch;
    if (this.column) throw mixedUp();
    if (!Number.isInteger(index) || index < 0 || index >= count || !(result instanceof Uint8Array)) {
      throw new ChopChopError(
        'BAD_INPUT',
        "answer takes the index of one of the batch's messages, and a Uint8Array.",
      );
    }
    const client = clients[index];
    const isAlone = clients[index - 1] !== client && clients[index + 1] !== client;
    const fits = (isAlone && result.length <= INLINE_RESULT_BYTES) || this.takeRoom(client, result.length);
    // A copy, since the application may use its buffer again.
    (this.results ??= new Array(count))[index] = fits ? Buffer.from(result) : RESULT_TOO_LARGE;
  };

  /** The packed results of the messages from `start` up to `end`, which are one entry's. */
  pack(start: number, end: number): Buffer {
    if (end === start + 1) return this.at(start);
    return packResults(Array.from({ length: end - start }, (_, i) => this.at(start + i)));
  }

  private at(index: number): Buffer {
    return this.column ? CODES[this.column[index]] : (this.results![index] ?? EMPTY);
  }

  private takeRoom(client: number, bytes: number): boolean {
    const burstBytes = (this.burstBytes.get(client) ?? 0) + bytes;
    if (bytes > LIMITS.resultBytes || burstBytes > LIMITS.burstResultBytes) return false;
    if (this.batchBytes + bytes > LIMITS.batchResultBytes) return false;
    this.burstBytes.set(client, burstBytes);
    this.batchBytes += bytes;
    return true;
  }
}

function mixedUp(): ChopChopError {
  return new ChopChopError(
    'BAD_INPUT',
    'The application used both answer and codes on one batch. Use one of them.',
  );
}
