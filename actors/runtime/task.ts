import type { Message, Self } from './actor.js';

/**
 * Work that may have to wait. It yields a promise to wait for its value, and nothing to let other work through.
 * Unlike an async function it runs within an actor's turns, and all at once if it never waits.
 */
export type Task<T = void> = Generator<Promise<unknown> | undefined, T, unknown>;

type Turns = Pick<Self<Message>, 'when' | 'defer'>;

export function* valueOf<T>(promise: Promise<T>): Task<T> {
  return (yield promise) as T;
}

/** Waits only if some of them are promises. */
export function* valuesOf<T>(values: readonly (T | Promise<T>)[]): Task<T[]> {
  return values.some((value) => value instanceof Promise)
    ? yield* valueOf(Promise.all(values))
    : (values as T[]);
}

/** Runs a task in this turn and, if it waits, in later ones. */
export function perform<T>(self: Turns, task: Task<T>, done?: (value: T) => void): void {
  const go = (given?: unknown): void => {
    const step = task.next(given);
    if (step.done) done?.(step.value);
    else if (step.value) self.when(step.value, go);
    else self.defer(go);
  };
  go();
}

/** Runs a task outside any actor. */
export async function awaitTask<T>(task: Task<T>): Promise<T> {
  let step = task.next();
  while (!step.done) step = task.next(await step.value);
  return step.value;
}

/** Runs a task that needs no promise's value. */
export function finishTask<T>(task: Task<T>): T {
  let step = task.next();
  while (!step.done) step = task.next();
  return step.value;
}

/** Works through items in order. Those that come while the work waits are taken together next. */
export class Conveyor<Item> {
  /** Those being worked on, and those that wait. The caller bounds them. */
  readonly items: Item[] = [];

  constructor(
    private readonly self: Turns,
    private readonly work: (items: readonly Item[]) => Task,
  ) {}

  add(item: Item): void {
    if (this.items.push(item) === 1) perform(this.self, this.drain());
  }

  private *drain(): Task {
    for (let count; (count = this.items.length) > 0; this.items.splice(0, count))
      yield* this.work([...this.items]);
  }
}
