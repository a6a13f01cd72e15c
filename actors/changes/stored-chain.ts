/** The handovers that a server has seen. They outrank its cluster file, which may be old. */
import { handoverShape } from '../../protocol/change.js';
import { codec, record, uint } from '../../protocol/codec.js';
import { LIMITS } from '../../protocol/limits.js';
import { membershipAfter, membershipAt } from '../../protocol/lineage.js';
import { lineageOf, type Membership } from '../../protocol/membership.js';
import { load, numberedKey, type Store } from '../../storage/store.js';

const HANDOVERS = 'change/handover/';
const format = codec(record({ version: uint(1), handover: handoverShape }));

export function storeHandovers(store: Store, membership: Membership): void {
  lineageOf(membership).handovers.forEach((handover, epoch) => {
    const key = numberedKey(HANDOVERS, epoch);
    if (!store.has(key)) store.put(key, format.encode({ version: 1, handover }));
  });
}

/** The cluster of `membership` as the store knows it. */
export function storedMembership(store: Store, membership: Membership): Membership {
  const handovers = store.keys(HANDOVERS, LIMITS.changes).map((key) => load(store, key, format)!.handover);
  return handovers.reduce(membershipAfter, membershipAt(membership, 0));
}
