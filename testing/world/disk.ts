import { memoryStore } from '../../storage/memory-store.js';
import type { Journal, Store } from '../../storage/store.js';
import type { Random } from './random.js';
import type { World } from './world.js';

type Group = [key: string, value: Buffer | undefined][];

const JOURNAL_KEY = 'journal';
/** The system writes back what nobody flushes, but only after a while. */
const WRITE_BACK_MS = 2000;

/** One node's disk. It outlives the node, except for what was not flushed. */
export class Disk {
  readonly durable = new Map<string, Buffer>();
  /** The least and the most that a flush takes. */
  flushMs: readonly [number, number] = [1, 4];
  private readonly random: Random;
  private life: { unflushed: Group[] } | undefined;

  constructor(
    private readonly world: World,
    name: string,
  ) {
    this.random = world.random.fork(`disk/${name}`);
  }

  /** Closing the store is a clean shutdown; call `crash` first for any other. */
  open(): Store {
    const { world, random } = this;
    const life = (this.life = { unflushed: [] as Group[] });
    const view = memoryStore(this.durable);
    let open: Group | undefined;
    let [written, persisted, lastFlushMs] = [0, 0, 0];

    const persistUpTo = (count: number): void => {
      if (this.life !== life || count <= persisted) return;
      this.persist(life.unflushed.splice(0, count - persisted));
      persisted = count;
    };
    const record = (key: string, value: Buffer | undefined): void => {
      if (!open) {
        life.unflushed.push((open = []));
        const count = ++written;
        queueMicrotask(() => (open = undefined));
        world.after(WRITE_BACK_MS, () => persistUpTo(count));
      }
      open.push([key, value]);
    };
    return {
      ...view,
      put: (key, value) => (record(key, value), view.put(key, value)),
      remove: (key) => (record(key, undefined), view.remove(key)),
      flush: () =>
        new Promise((resolve) => {
          const count = written;
          const takesMs = count > persisted ? random.between(...this.flushMs) : 0;
          lastFlushMs = Math.max(lastFlushMs, world.now() + takesMs);
          world.after(lastFlushMs - world.now(), () => {
            persistUpTo(count);
            if (this.life === life) resolve();
          });
        }),
      close: async () => persistUpTo(written),
    };
  }

  journal(): Journal {
    const store = this.open();
    const save = (value: Buffer): Promise<void> => (store.put(JOURNAL_KEY, value), store.flush());
    return { saved: store.get(JOURNAL_KEY), save, close: store.close };
  }

  /** A power cut: usually all unflushed writes are lost, sometimes only the later ones. */
  crash(): void {
    const unflushed = this.life?.unflushed ?? [];
    this.life = undefined;
    if (this.random.chance(0.25)) this.persist(unflushed.slice(0, this.random.between(0, unflushed.length)));
  }

  wipe(): void {
    this.life = undefined;
    this.durable.clear();
  }

  private persist(groups: readonly Group[]): void {
    for (const [key, value] of groups.flat()) {
      if (value) this.durable.set(key, value);
      else this.durable.delete(key);
    }
  }
}
