import nact from 'nact';
import { type Observable, Subject } from 'rxjs';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Accounts } from './accounts.js';
import { quotaHolder } from './accounts.js';
import {
  type Actor,
  type Behaviour,
  handle,
  type Handlers,
  type Message,
  type OfType,
  type Self,
  type Timer,
} from './actor.js';
import type { Environment } from './environment.js';
import type { Processor } from './processor.js';
import type { TraceDetail } from './tracer.js';

export interface Supervisor {
  readonly name: string;
  readonly environment: Environment;
  readonly processor: Processor;
  readonly accounts: Accounts;
  readonly system: nact.ActorSystemRef;
  fail(error: unknown): void;
}

interface Envelope<In> {
  readonly content: In | (() => void);
  /** The share of the mailbox that it takes up, if it is not the node's own. */
  readonly lane?: number;
  /** The peer that its turn is charged to. */
  readonly payer?: number;
  readonly cause?: number;
}

/** One nact actor, with what nact lacks: types, bounds, timers and tracing. */
export class RunningActor<In extends Message, Out extends Message> implements Actor<In, Out> {
  readonly name: string;
  depth = 0;
  private localDepth = 0;
  private stopped = false;
  /** The lane of the message that is being handled. */
  private lane: number | undefined;
  private handlers!: Handlers<In>;
  private readonly laneDepths = new Map<number, number>();
  private readonly outputs = new Map<string, Subject<Out>>();
  private readonly timers = new Set<() => void>();
  private readonly environment: Environment;
  private readonly ref: nact.Ref<Envelope<In>>;

  constructor(
    private readonly supervisor: Supervisor,
    private readonly behaviour: Behaviour<In, Out>,
  ) {
    this.name = behaviour.name;
    this.environment = supervisor.environment;
    // nact would stop a crashed actor and let the process live on, so `take` lets no error reach it.
    const turn = (_: undefined, envelope: Envelope<In>): undefined => void this.take(envelope);
    // nact takes only names that fit a URL's path.
    const path = behaviour.name.replace(/[^\w.-]/g, (character) => `(${character.charCodeAt(0)})`);
    this.ref = nact.spawn(supervisor.system, turn, path);
    this.enqueue({ content: () => this.start() });
  }

  readonly tell = (message: In): void => {
    const cause = this.environment.tracer?.cause;
    const from = (message as { from?: unknown }).from;
    if (typeof from !== 'number') return this.enqueue({ content: message, cause });
    const lane = quotaHolder(from);
    if (
      (this.laneDepths.get(lane) ?? 0) >=
      (this.behaviour.capacityPerSender ?? LIMITS.mailboxMessagesPerSender)
    ) {
      return this.environment.metrics.refuse('mailbox-full');
    }
    this.occupy(lane, 1);
    this.enqueue({ content: message, cause, lane, payer: from });
  };

  emits<T extends Out['type']>(type: T): Observable<OfType<Out, T>> {
    let output = this.outputs.get(type);
    if (!output) this.outputs.set(type, (output = new Subject()));
    if (this.stopped) output.complete();
    return output.asObservable() as Observable<OfType<Out, T>>;
  }

  stop(): void {
    this.stopped = true;
    this.environment.workload.queued -= this.depth;
    this.depth = 0;
    for (const cancel of this.timers) cancel();
    for (const output of this.outputs.values()) output.complete();
  }

  private start(): void {
    this.handlers = this.behaviour.start(this.self());
    if (!(this.handlers instanceof Promise)) return;
    this.watch(this.handlers);
    throw new ChopChopError('BAD_INPUT', `The start of ${this.name} must not be async. Wait with self.when.`);
  }

  private watch(result: unknown): void {
    if (result instanceof Promise) result.catch((error) => this.supervisor.fail(error));
  }

  private occupy(lane: number, places: number): void {
    this.laneDepths.set(lane, (this.laneDepths.get(lane) ?? 0) + places);
  }

  private enqueue(envelope: Envelope<In>): void {
    const { lane, payer } = envelope;
    if (this.stopped) return;
    if (lane === undefined && ++this.localDepth > (this.behaviour.capacity ?? LIMITS.mailboxMessages)) {
      return this.supervisor.fail(new ChopChopError('INVARIANT', `The mailbox of ${this.name} overflowed.`));
    }
    this.depth++;
    this.environment.workload.queued++;
    if (payer !== undefined) this.supervisor.accounts.owe(payer, 1);
    nact.dispatch(this.ref, envelope);
  }

  private take({ content, lane, payer, cause }: Envelope<In>): void {
    if (this.stopped) return;
    this.depth--;
    this.environment.workload.queued--;
    if (lane === undefined) this.localDepth--;
    else this.occupy(lane, -1);
    this.lane = lane;
    const { accounts } = this.supervisor;
    if (payer !== undefined) accounts.owe(payer, -1);

    const { tracer } = this.environment;
    try {
      if (tracer) {
        tracer.cause = cause;
        const isCallback = typeof content === 'function';
        tracer.cause = this.record(isCallback ? { kind: 'woke' } : { kind: 'received', message: content });
      }
      accounts.run(payer, () =>
        this.watch(typeof content === 'function' ? content() : handle(this.handlers, content)),
      );
    } catch (error) {
      this.supervisor.fail(error);
    } finally {
      this.lane = undefined;
      if (tracer) tracer.cause = undefined;
    }
  }

  private record(detail: TraceDetail): number | undefined {
    const { tracer, clock } = this.environment;
    return tracer?.record(this.supervisor.name, this.name, clock.now(), detail);
  }

  private emit(message: Out): void {
    if (this.stopped) return;
    const { tracer } = this.environment;
    const output = this.outputs.get(message.type);
    if (tracer) tracer.under(this.record({ kind: 'emitted', message }), () => output?.next(message));
    else output?.next(message);
  }

  private after(delayMs: number, callback: () => void): Timer {
    const cause = this.environment.tracer?.cause;
    let cancelled = false;
    const ring = (): void => {
      this.timers.delete(cancel);
      this.enqueue({ content: () => cancelled || callback(), cause });
    };
    const cancelOnClock = this.environment.clock.after(delayMs, ring);
    const cancel = (): void => {
      cancelled = true;
      cancelOnClock();
      this.timers.delete(cancel);
    };
    if (this.stopped) cancel();
    else this.timers.add(cancel);
    return { cancel };
  }

  private every(periodMs: number, callback: () => void): Timer {
    const tick = (): void => {
      timer = this.after(periodMs, tick);
      this.watch(callback());
    };
    let timer = this.after(periodMs, tick);
    return { cancel: () => timer.cancel() };
  }

  private self(): Self<Out> {
    const { clock, randomBytes, log, metrics, tracer } = this.environment;
    const { accounts, processor } = this.supervisor;
    return {
      log,
      metrics,
      randomBytes,
      step: tracer && ((step, subject) => void (tracer.cause = this.record({ kind: 'step', step, subject }))),
      emit: (message) => this.emit(message),
      now: () => clock.now(),
      after: (delayMs, callback) => this.after(delayMs, callback),
      every: (periodMs, callback) => this.every(periodMs, callback),
      defer: (callback) => {
        const envelope = { content: callback, cause: tracer?.cause, payer: accounts.payer };
        processor.next(() => this.enqueue(envelope));
      },
      when: (promise, callback) => {
        const [cause, payer] = [tracer?.cause, accounts.payer];
        // What a peer has this actor wait for stays in that peer's share, so a slow disk lets nothing pile up.
        const { lane } = this;
        if (lane !== undefined) this.occupy(lane, 1);
        promise.then(
          (value) => this.enqueue({ content: () => callback(value), cause, lane, payer }),
          (error) => this.supervisor.fail(error),
        );
      },
    };
  }
}
