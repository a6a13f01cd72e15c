import type { Application } from '../actors/server/support/application.js';
import { asBuffer, EMPTY, hash } from '../protocol/bytes.js';
import { treeDepth } from '../protocol/merkle.js';

/** A larger snapshot is compared only at every so many heights, in proportion. */
const SNAPSHOT_BYTES_PER_HEIGHT = 64 * 1024;

/** Watches the correct servers' copies of an application for different results or states after the same messages. */
export class DeterminismCheck {
  private readonly seen = new Map<string, { server: string; digest: Buffer }>();

  constructor(private readonly report: (violation: string) => void) {}

  /** With `renew`, the state moves through a snapshot into the application that it gives, after each comparison. */
  observe(server: string, first: Application, renew?: (current: Application) => Application): Application {
    let inner = first;
    let period = 1;
    const who = renew ? `${server}, which is restored from its own snapshots,` : server;
    return {
      version: first.version,
      query: first.query && ((...asked) => inner.query!(...asked)),
      snapshot: () => inner.snapshot(),
      restore: (snapshot) => inner.restore(snapshot),
      migrate:
        first.migrate &&
        ((...given) => {
          const migrated = inner.migrate!(...given);
          this.compare(`migration to version ${first.version}`, server, hash(migrated));
          return migrated;
        }),
      apply: (batch, clientCount, context) => {
        const results: Buffer[] = [];
        let codes: Uint8Array = EMPTY;
        inner.apply(batch, clientCount, {
          ...context!,
          codes: () => (codes = context!.codes()),
          answer(index, result) {
            context!.answer(index, result);
            results[index] = hash(asBuffer(Uint32Array.of(index)), result);
          },
        });
        this.compare(
          `results at height ${batch.height}`,
          who,
          hash(codes, Buffer.concat(results.filter(Boolean))),
        );
        if (batch.height % period !== 0) return;
        const snapshot = inner.snapshot();
        period = 2 ** treeDepth(Math.ceil((1 + snapshot.length) / SNAPSHOT_BYTES_PER_HEIGHT));
        this.compare(`state at height ${batch.height}`, who, hash(snapshot));
        const next = renew?.(inner);
        if (!next || (next === inner && snapshot.length === 0)) return;
        inner = next;
        inner.restore(Buffer.from(snapshot));
        this.compare(
          `state at height ${batch.height}`,
          `${server}, after a restore,`,
          hash(inner.snapshot()),
        );
      },
    };
  }

  private compare(what: string, server: string, digest: Buffer): void {
    const first = this.seen.get(what);
    if (!first) this.seen.set(what, { server, digest });
    else if (!first.digest.equals(digest)) {
      this.report(
        `determinism: ${server} differs from ${first.server} in its ${what}. The application must depend on its messages alone, and its snapshot must hold all of its state`,
      );
    }
  }
}
