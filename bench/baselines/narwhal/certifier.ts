import type { Behaviour, Timer } from '../../../actors/runtime/actor.js';
import { hash, hex } from '../../../protocol/bytes.js';
import type { BaselineContext } from '../baseline.js';
import {
  type Batch,
  type BatchCertificate,
  batchFormat,
  type Bundles,
  certificateFormat,
  type Heard,
  MOST_BATCHES,
  type Send,
  storedStatement,
} from './messages.js';

/** Long, since a worker that is only busy with signatures gains nothing from a second copy. */
const RESEND_MS = 10_000;

type In = Bundles<'admitted'> | Heard<'stored'> | { readonly type: 'connected'; readonly peer: number };

interface Spreading extends BatchCertificate {
  readonly batch: Buffer;
  readonly timer: Timer;
}

/** Spreads this worker's batches, and gives every server the certificate once a quorum has stored one. */
export function certifier({ committee, me }: BaselineContext): Behaviour<In, Batch<'made'> | Send> {
  return {
    name: 'certifier',
    start(self) {
      const open = new Map<string, Spreading>();
      const hasSigned = ({ signatures }: Spreading, peer: number): boolean =>
        signatures.some(({ server }) => server === peer);

      function spread(spreading: Spreading, among = committee.indexes): void {
        const to = among.filter((peer) => peer !== me && !hasSigned(spreading, peer));
        self.emit({ type: 'send', to, message: { type: 'batch', batch: spreading.batch } });
      }

      return {
        admitted({ bundles }) {
          const batch = batchFormat.encode({
            tags: bundles.map(({ tag }) => tag),
            messages: Buffer.concat(bundles.map(({ messages }) => messages)),
          });
          const digest = hash(batch);
          if (open.size >= MOST_BATCHES || open.has(hex(digest))) return self.metrics.refuse('batch-busy');
          const spreading: Spreading = {
            digest,
            batch,
            signatures: [],
            timer: self.every(RESEND_MS, () => spread(spreading)),
          };
          open.set(hex(digest), spreading);
          spread(spreading);
          self.emit({ type: 'made', digest, batch });
        },
        connected({ peer }) {
          if (committee.isServer(peer)) for (const spreading of open.values()) spread(spreading, [peer]);
        },
        stored({ from, digest, signature }) {
          const spreading = open.get(hex(digest));
          if (!spreading || hasSigned(spreading, from)) return;
          if (!committee.isSignedBy(from, storedStatement(committee, digest), signature)) return;
          if (spreading.signatures.push({ server: from, signature }) < committee.quorum) return;
          spreading.timer.cancel();
          open.delete(hex(digest));
          const payload = certificateFormat.encode(spreading);
          self.emit({ type: 'send', to: committee.indexes, message: { type: 'certificate', payload } });
        },
      };
    },
  };
}
