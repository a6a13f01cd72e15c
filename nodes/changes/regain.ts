import type { Chain } from '../../protocol/chain.js';
import { hasEpoch } from '../../protocol/lineage.js';
import type { Address, Membership } from '../../protocol/membership.js';
import { badInput } from '../text.js';
import type { Watch } from '../vigil.js';
import { follow, type BrokerOutreach, scout } from './scout.js';

const PAUSE_MS = 500;

/**
 * Brings a chain from an old cluster file to the epoch that a client saw in an earlier run. Only handovers that lead
 * there are believed, so retired keys cannot mislead it. False if the signal aborts first.
 */
export async function regainEpoch(
  chain: Chain,
  seen: { readonly number: number; readonly id: Buffer },
  outreach: BrokerOutreach,
  { brokers, signal, watch }: { brokers: readonly Address[]; signal?: AbortSignal; watch?: Watch },
): Promise<boolean> {
  const isEnough = (shown: Membership): boolean => hasEpoch(shown, seen);
  const endWatch = watch?.(
    () => chain,
    () =>
      'This identity has seen a change that the cluster file lacks, and no node shows it. Check that the brokers run, or get a newer file.',
  );
  try {
    while (chain.epoch < seen.number && !signal?.aborted) {
      const shown = (await scout(chain, outreach, { onlyBrokers: brokers, isEnough, signal })).find(isEnough);
      if (shown) follow(chain, shown);
      else if (!signal?.aborted)
        await new Promise<void>((resolve) => outreach.clock.after(PAUSE_MS, resolve));
    }
  } finally {
    endWatch?.();
  }
  if (signal?.aborted) return false;
  if (isEnough(chain.membership)) return true;
  throw badInput(
    'This identity has seen other changes than the cluster file lists. One of the two was forged with retired keys: get the file from an operator.',
  );
}
