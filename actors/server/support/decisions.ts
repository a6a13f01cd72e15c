import { changeFormat } from '../../../protocol/change.js';
import { invariant } from '../../../protocol/errors.js';
import type { Terms } from '../../../protocol/membership.js';
import { type Witness, witnessFormat } from '../../../protocol/witness.js';
import type { Decision } from '../../ordering/port.js';

/** A decision that holds a change is the last of its epoch, with all of its batches. Of several, the first counts. */
export function openDecision({ payloads }: Decision): { witnesses: Witness[]; closing?: Terms } {
  const witnesses: Witness[] = [];
  let closing: Terms | undefined;
  for (const payload of payloads) {
    const witness = witnessFormat.decode(payload);
    if (witness) witnesses.push(witness);
    else closing ??= changeFormat.decode(payload)?.next;
    invariant(witness ?? closing, 'only witnesses and changes are ordered');
  }
  return { witnesses, closing };
}
