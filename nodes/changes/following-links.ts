import { Subject } from 'rxjs';
import { answerOnHandovers, askHandovers } from '../../actors/changes/follower.js';
import type { Chain } from '../../protocol/chain.js';
import { type ChangeMessage, changeWire } from '../../protocol/change-wire.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import { splitLinks } from '../../transport/epoch-links.js';
import type { Frame, LinkOptions, Links, Peer } from '../../transport/ports.js';
import { lookout, type Outreach } from './scout.js';

/** Follows the handovers that the servers show on these links, and shows them to those that lack them. */
export function followOn(across: Links, chain: Chain): void {
  /** Each forgery costs a pairing, and no correct server sends one. */
  const forgers = new Set<Peer>();
  const tell = (server: Peer, message: ChangeMessage): void =>
    across.send(server, changeWire.encode(message));
  across.connected$.subscribe((server) => tell(server, askHandovers(chain)));
  across.received$.subscribe(({ from, bytes }) => {
    const message = forgers.has(from) ? undefined : changeWire.decode(bytes);
    if (message?.type === 'askHandovers') tell(from, answerOnHandovers(chain, message.epoch));
    if (message?.type === 'handovers' && !chain.take(message)) forgers.add(from);
  });
}

/** A guest's links to the servers of the chain's epoch, whichever that is. Nothing comes from an earlier one's. */
export async function followingLinks(
  chain: Chain,
  outreach: Outreach,
  options: Pick<LinkOptions, 'onRefused'>,
): Promise<Links> {
  const [received, connected] = [new Subject<Frame>(), new Subject<Peer>()];
  let current: { links: Links; epoch: number; close(): Promise<unknown> } | undefined;
  let isClosed = false;
  const live = (): Links | undefined => (current?.epoch === chain.epoch ? current.links : undefined);

  async function open(): Promise<void> {
    await current?.close();
    if (isClosed) return;
    const { membership, committee, epoch } = chain;
    const seed = outreach.randomBytes(SEED_BYTES);
    const { within, across } = splitLinks(
      await outreach.transport.links(seed, { ...options, membership }),
      epoch,
    );
    const everLinked = new Set<Peer>();
    const isLinked = (server: Peer): boolean => within.isLinked?.(server) ?? everLinked.has(server);
    const watch = lookout(
      chain,
      outreach,
      () => committee.indexes.filter(isLinked).length < committee.quorum,
    );
    current = { links: within, epoch, close: () => Promise.all([watch.close(), within.close()]) };
    followOn(across, chain);
    within.received$.subscribe((frame) => live() === within && received.next(frame));
    within.connected$.subscribe(
      (server) => everLinked.add(server) && live() === within && connected.next(server),
    );
  }

  let opening = open();
  await opening;
  chain.changes$.subscribe(() => {
    opening = opening.then(() => (live() ? undefined : open())).catch((error) => received.error(error));
  });
  return {
    received$: received,
    connected$: connected,
    send: (to, bytes) => live()?.send(to, bytes),
    async close() {
      isClosed = true;
      received.complete();
      connected.complete();
      await chain.close();
      await opening;
      await current?.close();
    },
  };
}
