import type { Environment } from '../actors/runtime/environment.js';
import { Runtime } from '../actors/runtime/runtime.js';
import { asError, ChopChopError } from '../protocol/errors.js';
import type { RunningNode } from './node.js';

interface Resource {
  close(): Promise<void>;
  readonly died?: Promise<never>;
}

/** Registers a resource to be closed, last first. If it has threads and one dies, the node ends. */
export type Own = <T extends Resource>(resource: T) => T;

/** The actors and links with which a node spends one epoch, or part of one. */
export interface Term {
  readonly runtime: Runtime;
  /** For what ends with the term. */
  readonly own: Own;
}

/** A node from its start to its end: one term after another, each in a new runtime, as if after a restart. */
export class Life {
  /** Resolves as soon as the node is to end, with the cause if it has failed. */
  readonly ending: Promise<Error | undefined>;
  readonly ended: Promise<void>;
  isEnding = false;
  private announceEnd!: (failure: Error | undefined) => void;
  private failure: Error | undefined;
  private runtime: Runtime | undefined;
  private terms: Promise<void> = Promise.resolve();
  private readonly resources: Resource[] = [];
  /** For what outlasts the terms. */
  readonly own: Own = this.ownerOf(this.resources);

  constructor(
    private readonly name: string,
    private readonly environment: Environment,
  ) {
    this.ending = new Promise((resolve) => (this.announceEnd = resolve));
    this.ended = this.ending.then(async () => {
      await this.terms;
      await this.close(this.resources);
      if (this.failure) throw this.failure;
    });
  }

  /** Starts the first term, and another whenever a term's runtime is stopped. Resolves once one has started. */
  run(start: (term: Term) => Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      let hasStarted = false;
      this.terms = (async () => {
        while (!this.isEnding) {
          const runtime = (this.runtime = new Runtime(this.name, this.environment));
          const resources: Resource[] = [];
          try {
            await start({ runtime, own: this.ownerOf(resources) });
            hasStarted = true;
            resolve();
          } catch (error) {
            // A term that is overtaken while it starts fails for that alone.
            if (hasStarted) runtime.fail(error);
            else if (!runtime.hasEnded) this.end(asError(error));
          }
          const failure = await runtime.ended;
          if (failure) this.end(failure);
          await this.close(resources);
        }
        reject(this.failure ?? new ChopChopError('STOPPED', `${this.name} stopped before it had started.`));
      })();
    });
  }

  /** Ends the current term. The next sees whatever has changed. */
  renew(): void {
    this.runtime?.stop();
  }

  stop(): Promise<void> {
    this.end(undefined);
    return this.ended;
  }

  mailboxDepths(): Record<string, number> {
    return this.runtime?.mailboxDepths() ?? {};
  }

  private end(failure: Error | undefined): void {
    this.failure ??= failure;
    this.isEnding = true;
    this.runtime?.stop();
    this.announceEnd(failure);
  }

  private ownerOf(resources: Resource[]): Own {
    return (resource) => {
      resources.push(resource);
      resource.died?.catch((error) => {
        this.runtime?.fail(error);
        this.end(asError(error));
      });
      return resource;
    };
  }

  private async close(resources: readonly Resource[]): Promise<void> {
    for (const resource of resources.toReversed())
      await resource.close().catch((error) => this.end(asError(error)));
  }
}

/** Runs `assemble`, and ties what it opens to a new life. */
export async function launch<T extends object>(
  name: string,
  { environment }: { readonly environment: Environment },
  assemble: (life: Life) => Promise<T>,
): Promise<T & RunningNode> {
  const life = new Life(name, environment);
  // Whoever starts the node learns of an early failure from `assemble`.
  const ended = life.ended.catch(asError);
  try {
    const node = await assemble(life);
    const outcome = ended.then((failure) => (failure ? Promise.reject(failure) : undefined));
    const stop = (): Promise<void> => (void life.stop(), outcome);
    return Object.assign(node, { ended: outcome, stop, mailboxDepths: () => life.mailboxDepths() });
  } catch (error) {
    await life.stop().catch(() => {});
    throw error;
  }
}
