import { lowerBound } from '../protocol/bytes.js';
import type { Journal, Store } from './store.js';

/** A store that lasts as long as the object does. */
export function memoryStore(contents: Iterable<[string, Buffer]> = []): Store {
  const values = new Map(contents);
  const sorted = [...values.keys()].sort();
  return {
    get: (key) => values.get(key),
    has: (key) => values.has(key),
    put(key, value) {
      if (!values.has(key)) sorted.splice(lowerBound(sorted, key), 0, key);
      values.set(key, value);
    },
    remove(key) {
      if (values.delete(key)) sorted.splice(lowerBound(sorted, key), 1);
    },
    keys(prefix, limit, from = prefix) {
      const start = lowerBound(sorted, from > prefix ? from : prefix);
      let end = start;
      while (end - start < limit && sorted[end]?.startsWith(prefix)) end++;
      return sorted.slice(start, end);
    },
    flush: async () => {},
    close: async () => {},
  };
}

export function memoryJournal(): Journal {
  let saved: Buffer | undefined;
  return {
    get saved() {
      return saved;
    },
    save: async (value) => void (saved = value),
    close: async () => {},
  };
}
