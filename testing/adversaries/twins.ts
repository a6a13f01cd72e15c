import { filter } from 'rxjs';
import type { Ordering, OrderingBackend, OrderingPorts } from '../../actors/ordering/port.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import { hash } from '../../protocol/bytes.js';
import type { Store } from '../../storage/store.js';

/** Which twin, 0 or 1, a peer talks to at some time. */
export type TwinPartition = (peer: number, nowMs: number) => number;

const PARTITION_MS = 2000;

function generatedPartitions(salt: Buffer): TwinPartition {
  return (peer, nowMs) => hash(salt, Buffer.from(`${Math.floor(nowMs / PARTITION_MS)}`))[peer % 32] & 1;
}

function within(store: Store, prefix: string): Store {
  return {
    get: (key) => store.get(prefix + key),
    has: (key) => store.has(prefix + key),
    put: (key, value) => store.put(prefix + key, value),
    remove: (key) => store.remove(prefix + key),
    keys: (start, limit, from) =>
      store.keys(prefix + start, limit, from && prefix + from).map((key) => key.slice(prefix.length)),
    flush: () => store.flush(),
    close: () => Promise.resolve(),
  };
}

/** For one twin: which peers a message may pass to or from. */
export type Audience = (bytes: Buffer) => (peer: number) => boolean;

/** Two honest copies of a server under one key, each with its own votes and its own half of the requests. */
export function startTwins(
  backend: OrderingBackend,
  runtime: Runtime,
  ports: OrderingPorts,
  audienceOf: (side: number) => Audience,
): Ordering {
  const shadow = new Runtime(`${runtime.name}-twin`, runtime.environment);
  void runtime.ended.then(() => shadow.stop());
  void shadow.ended.then((error) => error && runtime.fail(error));

  const [first, second] = [runtime, shadow].map((host, side): Ordering => {
    const audience = audienceOf(side);
    return backend.start(host, {
      ...ports,
      store: side === 0 ? ports.store : within(ports.store, 'ordering/twin/'),
      received$: ports.received$.pipe(filter(({ from, bytes }) => audience(bytes)(from))),
      send: (to, bytes) => ports.send(to.filter(audience(bytes)), bytes),
    });
  });
  return {
    submit: (payload, source) => (hash(payload)[0] & 1 ? second : first).submit(payload, source),
    decided$: first.decided$,
    read: (index) => first.read(index),
    snapshot: (index) => first.snapshot(index),
    jump: (index, snapshot) => [first, second].forEach((twin) => twin.jump(index, snapshot)),
    prune: (index) => [first, second].forEach((twin) => twin.prune(index)),
    status: () => first.status(),
  };
}

/** Twins that each have their own side of the peers. They equivocate, vote twice and forget locks. Wraps any backend. */
export function twins(backend: OrderingBackend, partition?: TwinPartition): OrderingBackend {
  return {
    name: backend.name,
    start(runtime, ports) {
      const { clock, randomBytes } = runtime.environment;
      const sideOf = partition ?? generatedPartitions(randomBytes(16));
      return startTwins(
        backend,
        runtime,
        ports,
        (side) => () => (peer) => sideOf(peer, clock.now()) === side,
      );
    },
  };
}
