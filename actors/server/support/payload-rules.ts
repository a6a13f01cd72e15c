import { changeFormat, verifyChange } from '../../../protocol/change.js';
import type { Committee } from '../../../protocol/committee.js';
import { verifyWitness, type Witness, witnessFormat } from '../../../protocol/witness.js';
import type { OrderingPorts } from '../../ordering/port.js';
import type { LedgerView } from '../state/ledger.js';

/** What a server tells its backend of the payloads: witnesses, and the change that ends the epoch. */
export function payloadRules(
  committee: Committee,
  ledger: Pick<LedgerView, 'awaits' | 'closing'>,
): Pick<OrderingPorts, 'isValid' | 'isSettled' | 'subjectOf'> {
  // A backend asks about one payload several times.
  const witnesses = new WeakMap<Buffer, Witness | undefined>();
  function witnessOf(payload: Buffer): Witness | undefined {
    if (!witnesses.has(payload)) witnesses.set(payload, witnessFormat.decode(payload));
    return witnesses.get(payload);
  }
  return {
    isValid(payload) {
      const witness = witnessOf(payload);
      if (witness) return verifyWitness(committee, witness);
      const change = changeFormat.decode(payload);
      return change !== undefined && verifyChange(committee, change);
    },
    subjectOf: (payload) =>
      witnessOf(payload)?.digest.toString('latin1') ?? (changeFormat.decode(payload) && 'change'),
    isSettled(payload) {
      const witness = witnessOf(payload);
      return ledger.closing !== undefined || (witness !== undefined && !ledger.awaits(witness));
    },
  };
}
