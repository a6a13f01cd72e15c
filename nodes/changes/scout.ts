/** How a node that has lost touch with its cluster finds out that it has changed. */
import { answerOnHandovers, askHandovers } from '../../actors/changes/follower.js';
import { Chain, type HandoverPage } from '../../protocol/chain.js';
import { changeWire } from '../../protocol/change-wire.js';
import type { Clock } from '../../protocol/clock.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import { type Address, epochNumberOf, lineageOf, type Membership } from '../../protocol/membership.js';
import { replyFormat, requestFormat } from '../../protocol/wire.js';
import { splitLinks } from '../../transport/epoch-links.js';
import type { Transport } from '../../transport/ports.js';

const ASK_AGAIN_MS = 250;
/** Enough for a handshake and a question between continents. */
const SCOUT_PATIENCE_MS = 3000;
const RAREST_LOOK_MS = 30_000;

/** What it takes to call on a cluster as a guest. */
export interface Outreach {
  readonly transport: Transport;
  readonly clock: Clock;
  readonly randomBytes: (length: number) => Buffer;
}

/** A client calls only on brokers. */
export interface BrokerOutreach extends Omit<Outreach, 'transport'> {
  readonly transport: Pick<Transport, 'dial'> & Partial<Pick<Transport, 'links'>>;
}

interface Errand {
  /** A client's, which then are all that is asked: thousands of clients may share a process, and their sockets. */
  readonly onlyBrokers?: readonly Address[];
  /** Ends the search before the others have answered. */
  readonly isEnough?: (shown: Membership) => boolean;
  readonly signal?: AbortSignal;
}

/** One node's account. Each is followed apart, so that one with retired keys cannot hide the others'. */
class Informant {
  hasAnswered = false;
  isDone = false;

  constructor(
    readonly chain: Chain,
    readonly ask: () => void,
  ) {}

  hear(page: HandoverPage): void {
    if (this.isDone || page.epoch !== this.chain.epoch) return;
    this.hasAnswered = true;
    this.isDone = page.handovers.length === 0 || !this.chain.take(page);
    if (!this.isDone) this.ask();
  }
}

/** Asks the servers and brokers of a membership for later handovers. Gives what each that answered has proven. */
export async function scout(
  { membership, committeeOf }: Pick<Chain, 'membership' | 'committeeOf'>,
  { transport, clock, randomBytes }: BrokerOutreach,
  { onlyBrokers, isEnough, signal }: Errand = {},
): Promise<Membership[]> {
  const brokers = onlyBrokers ?? membership.brokers.map(({ address }) => address);
  const links = onlyBrokers ? undefined : await transport.links?.(randomBytes(SEED_BYTES), { membership });
  const servers = links && splitLinks(links, epochNumberOf(membership)).across;
  const sessions = brokers.map((address) => transport.dial(address, { membership }));
  const informants: Informant[] = [];
  const add = (ask: (chain: Chain) => void): Informant => {
    const chain = new Chain(membership, committeeOf);
    return informants[informants.push(new Informant(chain, () => ask(chain))) - 1];
  };

  let finish!: () => void;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  function hear(informant: Informant, page: HandoverPage): void {
    informant.hear(page);
    if (informants.every(({ isDone }) => isDone) || isEnough?.(informant.chain.membership)) finish();
  }

  const ofServers = (servers ? membership.servers : []).map((_, server) =>
    add((chain) => servers!.send(server, changeWire.encode(askHandovers(chain)))),
  );
  servers?.connected$.subscribe((server) => ofServers[server].ask());
  servers?.received$.subscribe(({ from, bytes }) => {
    const [message, informant] = [changeWire.decode(bytes), ofServers[from]];
    if (message?.type === 'handovers') hear(informant, message);
    if (message?.type !== 'askHandovers' || informant.isDone) return;
    // It is the one that is behind.
    servers.send(from, changeWire.encode(answerOnHandovers(informant.chain, message.epoch)));
    hear(informant, { epoch: informant.chain.epoch, handovers: [] });
  });
  for (const session of sessions) {
    const informant = add(({ epoch }) => session.send(requestFormat.encode({ type: 'askHandovers', epoch })));
    session.events$.subscribe((event) => {
      if (event.type === 'opened') return informant.ask();
      const reply = replyFormat.decode(event.bytes);
      if (reply?.type === 'handovers') hear(informant, reply);
    });
  }

  let cancelAsking = clock.after(ASK_AGAIN_MS, function askAgain() {
    for (const { isDone, ask } of informants) if (!isDone) ask();
    cancelAsking = clock.after(ASK_AGAIN_MS, askAgain);
  });
  const cancelDeadline = clock.after(SCOUT_PATIENCE_MS, finish);
  signal?.addEventListener('abort', finish);
  if (!signal?.aborted) await finished;
  signal?.removeEventListener('abort', finish);
  cancelAsking();
  cancelDeadline();
  await Promise.all([servers, ...sessions].map((link) => link?.close()));
  return informants.filter(({ hasAnswered }) => hasAnswered).map(({ chain }) => chain.membership);
}

/** Moves a chain on to a membership that a scout found, as far as that goes on from it. */
export function follow(chain: Chain, shown: Membership): void {
  chain.take({ epoch: 0, handovers: [...lineageOf(shown).handovers] });
}

/** Scouts while `isLost` holds, ever more rarely. Close it when the links that it stands in for are closed. */
export function lookout(
  chain: Chain,
  outreach: Outreach,
  isLost: () => boolean,
  firstLookMs = 1000,
): { close(): Promise<void> } {
  const closing = new AbortController();
  let [pauseMs, scouting] = [firstLookMs, Promise.resolve()];
  async function look(): Promise<void> {
    if (isLost()) {
      const isEnough = (shown: Membership): boolean => epochNumberOf(shown) > chain.epoch;
      // Whatever keeps it from calling keeps the node's own links down too, and they say why.
      const found = await scout(chain, outreach, { isEnough, signal: closing.signal }).catch(() => []);
      for (const shown of found) if (!closing.signal.aborted) follow(chain, shown);
      pauseMs = Math.min(RAREST_LOOK_MS, 2 * pauseMs);
    } else {
      pauseMs = firstLookMs;
    }
    if (!closing.signal.aborted) cancel = outreach.clock.after(pauseMs, () => (scouting = look()));
  }
  let cancel = outreach.clock.after(pauseMs, () => (scouting = look()));
  return {
    close() {
      closing.abort();
      cancel();
      return scouting;
    },
  };
}
