import { merge, type Observable, type Subscription } from 'rxjs';
import type { Logger, Metrics } from '../../protocol/observability.js';
import type { StepSubject } from './tracer.js';

/**
 * A message with a numeric `from` came from the network, and its turn is charged to that sender. Each sender
 * has its own share of a mailbox, all guests share one, and what exceeds it is dropped, since every such
 * message is retried. Any other message must not be lost: if it finds the mailbox full, the node ends.
 */
export interface Message {
  readonly type: string;
}

export type OfType<M extends Message, T extends M['type']> = Extract<M, { readonly type: T }>;

/** A function for each type of message that an actor takes. */
export type Handlers<In extends Message> = {
  readonly [T in In['type']]: (message: OfType<In, T>) => void;
};

/** What `self.after` and `self.every` return. It ends with its actor at the latest. */
export interface Timer {
  /** The callback will not run, even if it is already in the mailbox. */
  cancel(): void;
}

/** An actor's view of itself. Every callback runs as a turn of its own, through the mailbox. */
export interface Self<Out extends Message> {
  readonly log: Logger;
  readonly metrics: Metrics;
  /** Marks one of the paper's steps. Call it as `self.step?.(...)`: it is undefined unless tracing is on. */
  readonly step?: (step: number, subject: StepSubject) => void;
  emit(message: Out): void;
  now(): number;
  randomBytes(length: number): Buffer;
  after(delayMs: number, callback: () => void): Timer;
  every(periodMs: number, callback: () => void): Timer;
  /** Goes on behind whatever is in the mailbox, so that long work lets other work through. */
  defer(callback: () => void): void;
  /** A rejection ends the node. */
  when<T>(promise: Promise<T>, callback: (value: T) => void): void;
}

/**
 * An actor before it is spawned. `start` runs as its first turn, after the node is wired, and keeps the
 * actor's state in its closure. Handlers are synchronous. One that throws ends the node, and so does one that is
 * async all the same, and rejects.
 */
export interface Behaviour<In extends Message, Out extends Message> {
  readonly name: string;
  readonly capacity?: number;
  readonly capacityPerSender?: number;
  readonly start: (self: Self<Out>) => Handlers<In>;
}

/** Anything that can be told messages. Telling never runs a handler at once. */
export interface Mailbox<In extends Message> {
  // A property, not a method: only so does the compiler check the argument's type strictly.
  readonly tell: (message: In) => void;
}

/** A running actor, from outside: tell it messages, and subscribe to what it emits. */
export interface Actor<In extends Message, Out extends Message> extends Mailbox<In> {
  readonly name: string;
  /** How many messages wait in the mailbox. */
  readonly depth: number;
  /** Completes when the node stops. */
  emits<T extends Out['type']>(type: T): Observable<OfType<Out, T>>;
}

/** Feeds a stream to mailboxes. It does not compile unless each accepts every message of the stream. */
export function connect<M extends Message>(
  source: Observable<M>,
  ...mailboxes: readonly Mailbox<NoInfer<M>>[]
): Subscription {
  return source.subscribe((message) => {
    for (const mailbox of mailboxes) mailbox.tell(message);
  });
}

/** The outputs of one type of several actors, as one stream. */
export function outputsOf<M extends Message>(
  type: M['type'],
  ...actors: readonly { readonly emits: (type: M['type']) => Observable<M> }[]
): Observable<M> {
  return merge(...actors.map((actor) => actor.emits(type)));
}

export function handle<In extends Message>(handlers: Handlers<In>, message: In): void {
  // Passed on, in case it is a promise.
  return handlers[message.type as In['type']](message as OfType<In, In['type']>);
}

/** The types let an async function pass for one that returns nothing, so whoever calls one must see it fail. */
function watchResult(result: unknown, self: Pick<Self<never>, 'when'>): void {
  if (result instanceof Promise) self.when(result, () => {});
}

/** What `wrap` puts around an actor. A hook that is left out passes everything on. */
export interface Interceptor<In extends Message, Out extends Message> {
  /** Sees each message before the actor, and passes on none, one or several. */
  readonly incoming?: (message: In, pass: (message: In) => void, self: Self<Out>) => void;
  /** Sees each output before the actors that are connected to it. */
  readonly outgoing?: (message: Out, pass: (message: Out) => void, self: Self<Out>) => void;
}

/** The same actor, with its inputs and outputs passed through an interceptor. */
export function wrap<In extends Message, Out extends Message>(
  behaviour: Behaviour<In, Out>,
  { incoming, outgoing }: NoInfer<Interceptor<In, Out>>,
): Behaviour<In, Out> {
  return {
    ...behaviour,
    start(self) {
      const inner = behaviour.start(
        outgoing
          ? { ...self, emit: (message) => watchResult(outgoing(message, self.emit, self), self) }
          : self,
      );
      if (!incoming || inner instanceof Promise) return inner;
      const intercept = (message: In): void =>
        incoming(message, (passed) => watchResult(handle(inner, passed), self), self);
      return Object.fromEntries(
        Object.keys(inner).map((type) => [type, intercept]),
      ) as unknown as Handlers<In>;
    },
  };
}
