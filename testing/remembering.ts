export function remembering<Key, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new Map<Key, Value>();
  return (key) => (made.has(key) ? made : made.set(key, make(key))).get(key)!;
}

/** An adversary starts afresh in each epoch, with that epoch's committee. */
export function oncePer<Key, Value>(keyNow: () => Key, make: (key: Key) => Value): () => Value {
  const valueOf = remembering(make);
  return () => valueOf(keyNow());
}
