import { ChopChopError } from '../../protocol/errors.js';

/** A node's context has read-only views of its state, and under `own` the means to change each piece. */
export interface Owning {
  readonly own: object;
}

/** The parameter of an actor that uses these members of a context, and changes these pieces of state. */
export type Needs<
  Context extends Owning,
  Uses extends Exclude<keyof Context, 'own'>,
  Owns extends keyof Context['own'] = never,
> = Pick<Context, Uses> & ([Owns] extends [never] ? unknown : { readonly own: Pick<Context['own'], Owns> });

/** Gives each actor its context. A piece of `own` belongs to the first actor that takes it, and no other gets it. */
export function lender<Context extends Owning>(context: Context): (actor: string) => Context {
  const owners = new Map<string | symbol, string>();
  return (actor) => ({
    ...context,
    own: new Proxy(context.own, {
      get(own, piece) {
        if (!Object.hasOwn(own, piece)) return Reflect.get(own, piece);
        const owner = owners.get(piece) ?? actor;
        if (owner !== actor) {
          throw new ChopChopError(
            'BAD_INPUT',
            `${actor} and ${owner} both take own.${String(piece)}, which only one actor may change. Have one of them read it, or send the other a message.`,
          );
        }
        owners.set(piece, actor);
        return Reflect.get(own, piece);
      },
    }),
  });
}

/** A plain value that cannot be changed at any depth. Bytes stay as they are, since TypeScript has no read-only ones. */
export type DeepReadonly<T> = T extends Uint8Array ? T : { readonly [K in keyof T]: DeepReadonly<T[K]> };
