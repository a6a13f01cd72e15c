import type { Application } from 'chopchop';

export default function counter(settings: { start?: number } = {}): Application {
  let count = settings.start ?? 0;
  return {
    apply: (batch) => void (count += batch.count),
    snapshot: () => new TextEncoder().encode(String(count)),
    restore: (snapshot) => void (count = Number(new TextDecoder().decode(snapshot))),
    query: () => ({ count }),
  };
}
