import type { Observable } from 'rxjs';
import { ChopChopError } from '../../protocol/errors.js';
import { type Actor, handle, type Message } from './actor.js';
import {
  type Additions,
  type AnyBehaviour,
  applyOverride,
  checkOverrides,
  type Overrides,
  overridesOf,
} from './overrides.js';
import { lender, type Owning } from './ownership.js';
import type { Runtime } from './runtime.js';
import type { AllSpellings } from './spellings.js';
import type { CompleteWiring, Plan, Wiring } from './wiring.js';
import { WiringCheck } from './wiring-check.js';
import type { ActorsIn, Port, PortsIn } from './wiring-types.js';

type AnyPorts = Readonly<Record<string, Port<Message, Message>>>;
type Sink = (message: Message) => void;

/** The behaviours of a wiring's actors, by name. */
export type ActorsOf<W extends { readonly types?: { readonly parts: unknown } }> = AllSpellings<
  ActorsIn<NonNullable<W['types']>['parts']>
>;

/** How a user changes a node's actors. */
export interface Composition<Context, Actors> {
  /** The node's actors and their connections, in place of the standard ones. */
  readonly wiring?: CompleteWiring<Context>;
  /** Replaces or wraps actors of the wiring, by name. */
  readonly actors?: Overrides<Actors>;
}

/** What a node gives its wiring. */
interface Role<Context, Parts> {
  readonly context: Context;
  readonly ports: PortsIn<Parts>;
  readonly additions?: { readonly [Name in keyof Parts]?: Additions };
}

export interface Wired {
  /** Waits until a user's wiring is known to be complete, and throws if it is not. */
  checked(): Promise<void>;
}

/** The plan with all of the node's ports, which a wiring that was put together from pieces may lack. */
function planFor<Context>(wiring: CompleteWiring<Context>, ports: readonly string[]): Plan<Context> {
  const plan = wiring?.plan;
  if (!plan)
    throw new ChopChopError('BAD_INPUT', 'That is no wiring. Make one from those in chopchop/actors.');
  const foreign = plan.ports.find((port) => !ports.includes(port));
  if (!foreign) return { ...plan, ports };
  throw new ChopChopError(
    'BAD_INPUT',
    `This wiring is for another role: this node has no port called ${foreign}.`,
  );
}

function behavioursOf<Context extends Owning>(
  { actors }: Plan<Context>,
  context: Context,
  overrides: Overrides<Record<string, AnyBehaviour>>,
  additions: Readonly<Record<string, Additions | undefined>>,
): [string, AnyBehaviour][] {
  checkOverrides(overrides, [...actors.keys()]);
  const contextOf = lender(context);
  return Array.from(actors, ([name, recipe]) => {
    const made = typeof recipe === 'function' ? recipe(contextOf(name)) : recipe;
    if (typeof made?.start !== 'function')
      throw new ChopChopError(
        'BAD_INPUT',
        `The function for ${name} must return an object with a start function.`,
      );
    const standard: AnyBehaviour = { ...made, name, start: (self) => made.start(self) };
    const changes = overridesOf(overrides, name);
    return [name, changes.reduce((inner, change) => applyOverride(inner, change, additions[name]), standard)];
  });
}

/** Subscribes once, however many types and receivers the stream has. */
function route(runtime: Runtime, source$: Observable<Message>, sinks: ReadonlyMap<string, Sink[]>): void {
  runtime.drain(source$, (message) => sinks.get(message.type)?.forEach((sink) => sink(message)));
}

/** Spawns the actors of a role's standard wiring, or of the user's, and connects them to each other and the ports. */
export function runWiring<Context extends Owning, Parts, Edges extends string>(
  runtime: Runtime,
  standard: Wiring<Context, Parts, Edges> & CompleteWiring<Context>,
  { context, ports: typedPorts, additions = {} }: NoInfer<Role<Context, Parts>>,
  { wiring, actors: overrides = {} }: Composition<NoInfer<Context>, object> = {},
): Wired {
  const ports = typedPorts as unknown as AnyPorts;
  const plan = planFor(wiring ?? standard, Object.keys(ports));
  // The compiler has checked the standard wiring, and an override in it may leave out what it never gets.
  const check = wiring && new WiringCheck(plan, ports, standard.plan);
  const actors = new Map<string, Actor<Message, Message>>();
  for (const [name, behaviour] of behavioursOf(plan, context, overrides, additions)) {
    actors.set(name, runtime.spawn(check?.watch(name, behaviour) ?? behaviour));
  }

  const routes = new Map(plan.ports.map((port) => [port, new Map<string, Sink[]>()]));
  for (const { from, type, to } of plan.edges) {
    const sink: Sink = actors.get(to)?.tell ?? ((message) => handle(ports[to].takes, message));
    const sinks = routes.get(from);
    if (sinks) sinks.set(type, [...(sinks.get(type) ?? []), sink]);
    else runtime.drain(actors.get(from)!.emits(type), sink);
  }
  for (const [port, sinks] of routes) route(runtime, ports[port].gives$, sinks);

  return {
    async checked() {
      const failure = check && (await Promise.race([check.passed, runtime.ended]));
      if (failure) throw failure;
    },
  };
}
