import { Runtime } from '../../actors/runtime/runtime.js';
import { World } from '../../testing/world/world.js';

/** Holds back the end of whatever is written to a disk. */
export class Gate {
  private opened = Promise.resolve();

  pass(promise) {
    return promise.then(() => this.opened);
  }

  async closedDuring(steps) {
    let open;
    this.opened = new Promise((resolve) => (open = resolve));
    await steps();
    open();
  }
}

/** One actor on virtual time, made by `behaviourOf(runtime)`, with what it emits of the given types. */
export function solo(behaviourOf, gate, ...types) {
  const world = new World(1);
  const runtime = new Runtime('solo', world.environment('solo'));
  const actor = runtime.spawn(behaviourOf(runtime));
  const emitted = [];
  let failure;
  void runtime.ended.then((error) => (failure = error));
  for (const type of types) actor.emits(type).subscribe((message) => emitted.push(message));

  /** Returns what the actor emitted since the last call. */
  async function tell(...messages) {
    for (const message of messages) actor.tell(message);
    for (let i = 0; i < 3; i++) await world.runFor(10);
    if (failure) throw failure;
    return emitted.splice(0);
  }

  /** Returns what the actor emitted while its disk stalled, and what after. */
  async function tellStalled(...messages) {
    let early;
    await gate.closedDuring(async () => (early = await tell(...messages)));
    return [early, await tell()];
  }

  /** Lets timers fire, and returns what the actor emitted. */
  async function wait(durationMs) {
    await world.runFor(durationMs);
    return tell();
  }

  return { tell, tellStalled, wait };
}
