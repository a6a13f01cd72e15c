import { ChopChopError } from '../../protocol/errors.js';
import type { Behaviour, Message, OfType } from './actor.js';
import type {
  ActorsIn,
  Carried,
  Fits,
  InOf,
  LooseEnds,
  NameIn,
  OutOf,
  Recipe,
  Takers,
  TypesBetween,
} from './wiring-types.js';

/** Messages of one type go from one actor or port to another. */
export interface Edge {
  readonly from: string;
  readonly type: string;
  readonly to: string;
}

/** What a wiring holds, without its types. */
export interface Plan<Context> {
  readonly ports: readonly string[];
  /** In the order in which they start. */
  readonly actors: ReadonlyMap<string, Recipe<Context, Message, Message>>;
  /** A message reaches its receivers in this order. */
  readonly edges: readonly Edge[];
  /** The types that an actor takes or emits, and that are left unconnected on purpose. */
  readonly ignored: readonly { readonly actor: string; readonly type: string }[];
}

/** A wiring that a node can run: all that its actors take and emit is connected. */
export interface CompleteWiring<Context> {
  readonly plan: Plan<Context>;
  readonly looseEnds?: never;
}

const NAME = /^[A-Za-z][\w-]*$/;

function refuse(message: string): never {
  throw new ChopChopError('BAD_INPUT', message);
}

const keyOf = ({ from, type, to }: Edge): string => `${from} ${type} ${to}`;

/**
 * A node's actors and ports by name, and which messages go between them. It is a value: each method returns a
 * new wiring, and any number of nodes can run one. Its type follows every change, so a connection that does not fit,
 * or is missing when a node gets it, does not compile.
 */
export class Wiring<Context, Parts, Edges extends string = never> {
  /** For the compiler only. */
  declare readonly types?: { readonly parts: Parts; readonly edges: Edges };
  /** For the compiler only: a sentence for each connection that is missing. */
  declare readonly looseEnds?: LooseEnds<Parts, Edges>;

  /** `plan` lists the ports, actors and edges. */
  private constructor(readonly plan: Plan<Context>) {}

  /** Ports, and no actor yet. */
  static of<Context, Ports>(...ports: NameIn<Ports>[]): Wiring<Context, Ports> {
    return new Wiring({ ports, actors: new Map(), edges: [], ignored: [] });
  }

  /** Adds an actor, under the name that it has in traces, metrics and the `actors` option. */
  add<Name extends string, In extends Message = never, Out extends Message = never>(
    name: Name,
    actor: Recipe<Context, In, Out>,
  ): NoInfer<Wiring<Context, Parts & Record<Name, Behaviour<In, Out>>, Edges>> {
    if (typeof name !== 'string' || !NAME.test(name))
      refuse(
        `An actor's name is a letter, then letters, digits, - or _. ${JSON.stringify(name)} is not one.`,
      );
    if (this.names.includes(name))
      refuse(`This wiring has an actor or port called ${name} already. Replace it, or choose another name.`);
    return this.withActor(name, actor);
  }

  /** Sends what one actor or port gives, of one type or several, to others that take it. */
  connect<
    From extends NameIn<Parts>,
    Type extends OutOf<Parts[From]>['type'],
    To extends Takers<Parts, OfType<OutOf<Parts[From]>, Type>>,
  >(
    from: From,
    types: Type | readonly Type[],
    ...receivers: readonly [To, ...To[]]
  ): Wiring<Context, Parts, Edges | `${From} ${Type} ${To}`> {
    for (const name of [from, ...receivers]) this.demand(name, this.names);
    const added = ([types].flat() as string[]).flatMap((type) => receivers.map((to) => ({ from, type, to })));
    if (added.length === 0) refuse(`Name a type of message from ${from}, and who is to get it.`);
    return this.changed({ edges: [...this.plan.edges, ...added] });
  }

  /** Takes one connection away. */
  disconnect<
    From extends NameIn<Parts>,
    To extends NameIn<Parts>,
    Type extends TypesBetween<Edges, From, To>,
  >(from: From, type: Type, to: To): Wiring<Context, Parts, Exclude<Edges, `${From} ${Type} ${To}`>> {
    const edges = this.plan.edges.filter((edge) => keyOf(edge) !== keyOf({ from, type, to }));
    if (edges.length === this.plan.edges.length) refuse(`No ${type} goes from ${from} to ${to}.`);
    return this.changed({ edges });
  }

  /** Adds an actor between two others. It gets all that went from the first to the second, and emits it on. */
  insert<
    Name extends string,
    From extends NameIn<Parts>,
    To extends NameIn<Parts>,
    In extends Message = Carried<Parts, Edges, From, To>,
    Out extends Message = Carried<Parts, Edges, From, To>,
  >(
    name: Name,
    between: readonly [From, To] & NoInfer<Fits<Parts, Edges, From, To, In, Out>>,
    actor: Recipe<Context, In, Out>,
  ): NoInfer<
    Wiring<
      Context,
      Parts & Record<Name, Behaviour<In, Out>>,
      | Exclude<Edges, `${From} ${string} ${To}`>
      | `${From} ${TypesBetween<Edges, From, To>} ${Name}`
      | `${Name} ${TypesBetween<Edges, From, To>} ${To}`
    >
  > {
    if (!Array.isArray(between)) refuse(`Give the two names that ${name} goes between, as an array.`);
    const [from, to] = between;
    for (const end of [from, to]) this.demand(end, this.names);
    const isCut = (edge: Edge): boolean => edge.from === from && edge.to === to;
    if (!this.plan.edges.some(isCut))
      refuse(`Nothing goes from ${from} to ${to}, so ${name} has no place there.`);
    const edges = this.plan.edges.flatMap((edge) =>
      isCut(edge)
        ? [
            { ...edge, to: name },
            { ...edge, from: name },
          ]
        : edge,
    );
    return this.add(name, actor).changed({ edges });
  }

  /** Puts another actor in the place of one, with the same messages and connections. */
  replace<Name extends NameIn<ActorsIn<Parts>> & NameIn<Parts>>(
    name: Name,
    actor: Recipe<Context, InOf<Parts[Name]>, OutOf<Parts[Name]>>,
  ): Wiring<Context, Parts, Edges> {
    this.demand(name);
    return this.withActor(name, actor);
  }

  /** Takes an actor away, with its connections. */
  remove<Name extends NameIn<ActorsIn<Parts>>>(
    name: Name,
  ): Wiring<Context, Omit<Parts, Name>, Exclude<Edges, `${Name} ${string}` | `${string} ${Name}`>> {
    this.demand(name);
    const { actors, edges, ignored } = this.plan;
    return this.changed({
      actors: new Map([...actors].filter(([other]) => other !== name)),
      edges: edges.filter(({ from, to }) => from !== name && to !== name),
      ignored: ignored.filter(({ actor }) => actor !== name),
    });
  }

  /** Leaves types of message that an actor takes or emits unconnected on purpose. */
  ignore<
    Name extends NameIn<ActorsIn<Parts>> & NameIn<Parts>,
    Type extends (InOf<Parts[Name]> | OutOf<Parts[Name]>)['type'],
  >(
    actor: Name,
    ...types: Type[]
  ): Wiring<Context, Parts, Edges | `- ${Type} ${Name}` | `${Name} ${Type} -`> {
    this.demand(actor);
    return this.changed({ ignored: [...this.plan.ignored, ...types.map((type) => ({ actor, type }))] });
  }

  /** Adds all of another wiring. Ports of the same name are the same; actors must have different names. */
  with<OtherParts, OtherEdges extends string>(other: {
    readonly plan: Plan<Context>;
    readonly types?: { readonly parts: OtherParts; readonly edges: OtherEdges };
  }): Wiring<Context, Parts & OtherParts, Edges | OtherEdges> {
    if (!other?.plan) refuse('with() takes a wiring. To add one actor, use add().');
    const [own, added] = [this.plan, other.plan];
    const twice = [...added.actors.keys()].find((name) => this.names.includes(name));
    if (twice) refuse(`Both wirings have ${twice}. Remove it from one of them.`);
    return this.changed({
      ports: [...new Set([...own.ports, ...added.ports])],
      actors: new Map([...own.actors, ...added.actors]),
      edges: [...own.edges, ...added.edges],
      ignored: [...own.ignored, ...added.ignored],
    });
  }

  private get names(): string[] {
    return [...this.plan.actors.keys(), ...this.plan.ports];
  }

  private demand(name: string, among: readonly string[] = [...this.plan.actors.keys()]): void {
    if (!among.includes(name))
      refuse(`This wiring has no actor called ${name}. It has: ${among.join(', ')}.`);
  }

  private withActor<NewParts>(name: string, actor: unknown): Wiring<Context, NewParts, Edges> {
    if (typeof actor !== 'function' && typeof (actor as { start?: unknown })?.start !== 'function')
      refuse(`${name} must be an object with a start function, or a function that returns one.`);
    return this.changed({
      actors: new Map(this.plan.actors).set(name, actor as Recipe<Context, Message, Message>),
    });
  }

  private changed<NewParts, NewEdges extends string>(
    changes: Partial<Plan<Context>>,
  ): Wiring<Context, NewParts, NewEdges> {
    const plan = { ...this.plan, ...changes };
    // Connecting twice must not deliver twice.
    return new Wiring({
      ...plan,
      edges: [...new Map(plan.edges.map((edge) => [keyOf(edge), edge])).values()],
    });
  }
}
