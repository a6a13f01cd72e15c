/** Each epoch has a fresh backend, which knows nothing of epochs. */
import { map } from 'rxjs';
import { Committee } from '../../../protocol/committee.js';
import { numberedKey, type Store } from '../../../storage/store.js';
import type { Ordering, OrderingBackend, OrderingPorts } from '../../ordering/port.js';
import type { Runtime } from '../../runtime/runtime.js';

const [FIRST_BACKEND, LATER_BACKENDS] = ['ordering/', 'epoch/'];
const prefixOf = (epoch: number): string => `${numberedKey(LATER_BACKENDS, epoch)}/`;

/** Some of the keys that the backends of the epochs before this one have left. */
export function leftoverKeys(store: Pick<Store, 'keys'>, epoch: number, limit: number): string[] {
  if (epoch === 0) return [];
  const later = store.keys(LATER_BACKENDS, limit).filter((key) => key < prefixOf(epoch));
  return [...store.keys(FIRST_BACKEND, limit), ...later];
}

function prefixed(store: Store, prefix: string): Store {
  return {
    get: (key) => store.get(prefix + key),
    getLater: (key) => store.getLater?.(prefix + key),
    has: (key) => store.has(prefix + key),
    put: (key, value) => store.put(prefix + key, value),
    remove: (key) => store.remove(prefix + key),
    keys: (start, limit, from = start) =>
      store.keys(prefix + start, limit, prefix + from).map((key) => key.slice(prefix.length)),
    flush: () => store.flush(),
    close: () => store.close(),
  };
}

/**
 * The backend signs under the epoch's id as if that were the cluster's, has a part of the store to itself, and counts
 * its decisions from 1. The server counts on from the epoch before.
 */
export function startBackend(backend: OrderingBackend, runtime: Runtime, ports: OrderingPorts): Ordering {
  const { servers, crypto, epoch } = ports.committee;
  if (epoch.number === 0) return backend.start(runtime, ports);
  const [committee, before] = [new Committee(epoch.id, servers, crypto), epoch.index];
  const own = backend.start(runtime, {
    ...ports,
    committee,
    store: prefixed(ports.store, prefixOf(epoch.number)),
  });
  return {
    submit: (payload, source) => own.submit(payload, source),
    decided$: own.decided$.pipe(map((index) => before + index)),
    read(index) {
      const decision = own.read(index - before);
      return decision && { index, payloads: decision.payloads };
    },
    snapshot: (index) => own.snapshot(index - before),
    jump: (index, snapshot) => own.jump(index - before, snapshot),
    prune: (index) => void (index > before && own.prune(index - before)),
    status() {
      const { progress, ...status } = own.status();
      return { ...status, progress: progress && { ...progress, knownIndex: before + progress.knownIndex } };
    },
  };
}
