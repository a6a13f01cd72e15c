export type ErrorCode =
  /** The caller's input is wrong; nothing was changed. */
  | 'BAD_INPUT'
  /** A stated limit was reached. */
  | 'LIMIT'
  /** A port, folder or identity is held by another process. */
  | 'IN_USE'
  /** Stored data is damaged, foreign, too new, or cannot be written. */
  | 'STORAGE'
  /** The height asked for is older than the server's retention. */
  | 'PRUNED'
  /** Nobody answered in time. */
  | 'UNAVAILABLE'
  /** The node or client was stopped first. */
  | 'STOPPED'
  /** The caller's signal aborted. */
  | 'ABORTED'
  /** Something that cannot happen did; the node ends. */
  | 'INVARIANT';

/** An error whose message is one line that names the cause and, where there is one, the remedy. */
export class ChopChopError extends Error {
  override readonly name = 'ChopChopError';
  /** Of a message that was given up on: it was never sent and never will be, or it may still be delivered. */
  declare readonly outcome?: 'not-sent' | 'unknown';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions & Pick<ChopChopError, 'outcome'>,
  ) {
    super(message, options);
    if (options?.outcome) this.outcome = options.outcome;
  }
}

export function invariant(holds: unknown, what: string): asserts holds {
  if (!holds) throw new ChopChopError('INVARIANT', `Broken invariant: ${what}`);
}

export function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  if (typeof thrown !== 'object' || thrown === null) return new Error(String(thrown));
  // An error of another realm, as in a test runner's sandbox, or a plain object in place of one.
  const { message, code } = thrown as { message?: unknown; code?: unknown };
  const text =
    typeof message === 'string' ? message : `An object was thrown, with: ${Object.keys(thrown).join(', ')}`;
  return Object.assign(new Error(text, { cause: thrown }), code === undefined ? {} : { code });
}
