import { type Handlers, type Message, type OfType } from '../../actors/runtime/actor.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import type { Recipe } from '../../actors/runtime/wiring-types.js';
import { badInput } from '../../nodes/text.js';
import { noMetrics } from '../../protocol/observability.js';
import { World } from '../world/world.js';
import { type TestActorOptions, type TestContext, testContext } from './context.js';

/** One actor on a virtual clock. Once it has thrown, `tell` and `advance` reject with its error. */
export interface TestedActor<In extends Message, Out extends Message> {
  /** Lets the actor do all that it can without time passing, and gives what it emitted since the last call. */
  tell(...messages: In[]): Promise<Out[]>;
  /** Lets time pass and timers ring, and gives what the actor emitted since the last call. */
  advance(durationMs: number): Promise<Out[]>;
  /** All that it has emitted so far, or all of one type. */
  emitted<Type extends Out['type'] = Out['type']>(type?: Type): OfType<Out, Type>[];
  /** A counter of its metrics, or how often it refused for that cause. */
  count(name: string): number;
  /** Virtual milliseconds since the start. */
  readonly nowMs: number;
  /** What the actor was given. Read its state here, or prepare some through `own`. */
  readonly context: TestContext;
  /** Call it in the end: nact holds on to running actors. */
  stop(): void;
}

/**
 * Runs one actor alone on virtual time. `actor` is a behaviour, or a function that makes one from a node's
 * context, as each standard actor of a broker, a server or a client is. `build` makes messages for it.
 */
export function testActor<In extends Message, Out extends Message>(
  actor: Recipe<TestContext, In, Out>,
  options: TestActorOptions = {},
): TestedActor<In, Out> {
  const world = new World(options.seed ?? 1);
  const counters = new Map<string, number>();
  const add = (name: string, amount = 1): void => void counters.set(name, (counters.get(name) ?? 0) + amount);
  const metrics = { ...noMetrics, count: add, refuse: add };
  const runtime = new Runtime('test', world.environment('test', { metrics }));
  const outputs: Out[] = [];
  let handlers: Handlers<In> | undefined;
  let [given, failure]: [number, Error | undefined] = [0, undefined];
  void runtime.ended.then((error) => (failure = error ?? badInput('This actor has been stopped.')));

  const context = testContext(runtime, options);
  const behaviour = typeof actor === 'function' ? actor(context) : actor;
  if (typeof behaviour?.start !== 'function')
    throw badInput('testActor takes an object with a start function, or a function that returns one.');
  const mailbox = runtime.spawn<In, Out>({
    name: 'actor',
    ...behaviour,
    start: (self) => (handlers = behaviour.start({ ...self, emit: (output) => void outputs.push(output) })),
  });

  async function runFor(durationMs: number): Promise<void> {
    await world.runFor(durationMs);
    if (failure) throw failure;
  }

  async function advance(durationMs: number): Promise<Out[]> {
    if (!(Number.isFinite(durationMs) && durationMs >= 0))
      throw badInput(`The clock advances by 0 ms or more, not by ${durationMs}.`);
    await runFor(durationMs);
    return outputs.slice(given, (given = outputs.length));
  }

  return {
    async tell(...messages) {
      if (!handlers) await runFor(0);
      for (const message of messages) {
        if (typeof handlers?.[message?.type as In['type']] !== 'function') {
          const known = Object.keys(handlers ?? {}).join(', ');
          throw badInput(`This actor takes no message of type ${message?.type}. It takes: ${known}.`);
        }
        mailbox.tell(message);
      }
      return advance(0);
    },
    advance,
    emitted: <Type extends Out['type']>(type?: Type) =>
      outputs.filter((output): output is OfType<Out, Type> => type === undefined || output.type === type),
    count: (name) => counters.get(name) ?? 0,
    get nowMs() {
      return world.now();
    },
    context,
    stop: () => runtime.stop(),
  };
}
