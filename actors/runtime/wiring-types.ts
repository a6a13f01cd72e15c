/**
 * What the compiler knows of a wiring. `Parts` maps each name to a `Behaviour` or a `Port`, and `Edges` is a union
 * of strings such as 'intake admitted batcher'.
 */
import type { Observable } from 'rxjs';
import type { Behaviour, Handlers, Message, OfType } from './actor.js';

/** Where a node's actors meet what is outside them, such as its links. It has no mailbox, and so costs no hop. */
export interface Port<In extends Message, Out extends Message> {
  readonly takes: Handlers<In>;
  readonly gives$: Observable<Out>;
}

/** A behaviour that gets its name from its place in a wiring. */
export type Unnamed<In extends Message, Out extends Message> = Omit<Behaviour<In, Out>, 'name'>;

/** An actor for a wiring: a behaviour, or a function that makes one from the node's context. */
export type Recipe<Context, In extends Message, Out extends Message> =
  Unnamed<In, Out> | ((context: Context) => Unnamed<In, Out>);

export type NameIn<Parts> = keyof Parts & string;

type EndsOf<Part> =
  Part extends Behaviour<infer In, infer Out>
    ? { in: In; out: Out }
    : Part extends Port<infer In, infer Out>
      ? { in: In; out: Out }
      : never;
export type InOf<Part> = EndsOf<Part>['in'];
export type OutOf<Part> = EndsOf<Part>['out'];

export type ActorsIn<Parts> = {
  [Name in keyof Parts as Parts[Name] extends { start: unknown } ? Name : never]: Parts[Name];
};
export type PortsIn<Parts> = Omit<Parts, keyof ActorsIn<Parts>>;

/** The names of the parts that take all of these messages. */
export type Takers<Parts, M> = {
  [Name in NameIn<Parts>]: [M] extends [InOf<Parts[Name]>] ? Name : never;
}[NameIn<Parts>];

export type TypesBetween<
  Edges,
  From extends string,
  To extends string,
> = Edges extends `${From} ${infer Type} ${To}` ? Type : never;

/** The messages that go from one part to another. */
export type Carried<Parts, Edges, From extends NameIn<Parts>, To extends string> = OfType<
  OutOf<Parts[From]>,
  TypesBetween<Edges, From, To>
>;

/** Nothing if an actor of these types can stand between two parts, and otherwise the reason. */
export type Fits<Parts, Edges, From extends NameIn<Parts>, To extends NameIn<Parts>, In, Out> = [
  TypesBetween<Edges, From, To>,
] extends [never]
  ? `nothing goes from ${From} to ${To}`
  : [Carried<Parts, Edges, From, To>] extends [In]
    ? [TypesBetween<Edges, From, To>, Extract<Out, { type: TypesBetween<Edges, From, To> }>] extends [
        (Out & Message)['type'],
        InOf<Parts[To]>,
      ]
      ? unknown
      : `the actor must emit what ${To} gets from ${From}`
    : `the actor must take what ${From} gives ${To}`;

type Unless<Edges, Wanted, Complaint> = [Extract<Edges, Wanted>] extends [never] ? Complaint : never;
type Unfed<Edges, Name extends string, Type> = Type extends string
  ? Unless<Edges, `${string} ${Type} ${Name}`, `${Name} takes ${Type}, which nothing gives it`>
  : never;
type Unheard<Edges, Name extends string, Type> = Type extends string
  ? Unless<Edges, `${Name} ${Type} ${string}`, `${Name} emits ${Type}, which nothing takes`>
  : never;

/** A sentence for each connection that is missing. What a port gives, nothing has to take. */
export type LooseEnds<Parts, Edges> = {
  [Name in NameIn<Parts>]:
    | Unfed<Edges, Name, InOf<Parts[Name]>['type']>
    | (Name extends keyof ActorsIn<Parts> ? Unheard<Edges, Name, OutOf<Parts[Name]>['type']> : never);
}[NameIn<Parts>];
