/** The part of a pino logger that nodes use. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Metrics {
  /** Adds to a counter, such as `messages_delivered`. */
  count(name: string, amount?: number): void;
  /** Counts something turned away or dropped. Causes are a fixed set of words, never a peer's input. */
  refuse(cause: string, amount?: number): void;
  /** Records how long one step of the protocol took. */
  time(step: string, elapsedMs: number): void;
}

const ignore = (): void => {};

export const noLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
export const noMetrics: Metrics = { count: ignore, refuse: ignore, time: ignore };
