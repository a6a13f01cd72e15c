import nact from 'nact';
import { type Observable, Subject, Subscription } from 'rxjs';
import { asError, ChopChopError } from '../../protocol/errors.js';
import type { Frame, Links } from '../../transport/ports.js';
import { Accounts } from './accounts.js';
import type { Actor, Behaviour, Message } from './actor.js';
import { type Environment, systemEnvironment } from './environment.js';
import { Gate } from './gate.js';
import { systemProcessor } from './processor.js';
import { RunningActor, type Supervisor } from './running-actor.js';

/**
 * The actors of one node. They live and end together: restarting one alone would leave its siblings
 * trusting state that it has lost, so the first failure stops them all.
 */
export class Runtime {
  /** Resolves when the node ends: with the error that ended it, or with undefined after `stop`. */
  readonly ended: Promise<Error | undefined>;
  /** What each peer has cost this node lately. */
  readonly accounts: Accounts;
  private end: ((error: Error | undefined) => void) | undefined;
  private readonly supervisor: Supervisor;
  private readonly actors: { readonly name: string; readonly depth: number; stop(): void }[] = [];
  private readonly subscriptions = new Subscription();

  constructor(
    readonly name: string,
    readonly environment: Environment = systemEnvironment(),
  ) {
    this.ended = new Promise((resolve) => (this.end = resolve));
    const { processor = systemProcessor } = environment;
    this.accounts = new Accounts(environment, processor);
    this.supervisor = {
      name,
      environment,
      processor,
      accounts: this.accounts,
      system: nact.start(),
      fail: (error) => this.fail(error),
    };
  }

  get hasEnded(): boolean {
    return !this.end;
  }

  /** Connect the actor's outputs in the same synchronous run, or its first messages are missed. */
  spawn<In extends Message, Out extends Message>(behaviour: Behaviour<In, Out>): Actor<In, Out> {
    if (this.hasEnded) throw new ChopChopError('STOPPED', `${this.name} has stopped.`);
    const actor = new RunningActor(this.supervisor, behaviour);
    this.actors.push(actor);
    return actor;
  }

  /** Feeds a stream to something that is not an actor, such as a link. An error ends the node. */
  drain<T>(source: Observable<T>, sink: (value: T) => void): void {
    const next = (value: T): void => {
      try {
        sink(value);
      } catch (error) {
        this.fail(error);
      }
    };
    this.subscriptions.add(source.subscribe({ next, error: (error) => this.fail(error) }));
  }

  /** Calls back as the node ends, before `stop` returns. */
  onEnd(callback: () => void): void {
    this.subscriptions.add(callback);
  }

  /** The frames of some links, let in by turns so that no peer can take another's share of this node. */
  admit(links: Pick<Links, 'received$' | 'rest'>): Observable<Frame> {
    const admitted = new Subject<Frame>();
    const gate = new Gate({
      ...this.supervisor,
      isIdle: () => this.actors.every(({ depth }) => depth === 0),
      pass: (frame) => admitted.next(frame),
      rest: (peer, durationMs) => links.rest?.(peer, durationMs),
    });
    this.drain(links.received$, (frame) => gate.offer(frame));
    this.onEnd(() => gate.close());
    return admitted;
  }

  mailboxDepths(): Record<string, number> {
    return Object.fromEntries(this.actors.map(({ name, depth }) => [name, depth]));
  }

  fail(thrown: unknown): void {
    if (!this.end) return;
    const error = asError(thrown);
    this.environment.log.error({ err: error }, `${this.name} ends: ${error.message}`);
    this.finish(error);
  }

  stop(): void {
    this.finish(undefined);
  }

  private finish(error: Error | undefined): void {
    const { end } = this;
    if (!end) return;
    this.end = undefined;
    this.subscriptions.unsubscribe();
    for (const actor of this.actors) actor.stop();
    nact.stop(this.supervisor.system);
    end(error);
  }
}
