import type { Clock } from '../protocol/clock.js';
import type { Address } from '../protocol/membership.js';
import { formatAddress } from './addresses.js';
import { PROTOCOL_VERSION } from './peers.js';
import type { LinkOptions, Peer, Refusal } from './ports.js';

const LOG_EVERY_MS = 30_000;

const EXPLANATIONS: Record<Refusal['cause'], (detail: string) => string> = {
  unreachable: (detail) => `cannot be reached (${detail}): check that it runs, and its address.`,
  key: () => 'holds another key than the cluster file lists: check the address, and use one file everywhere.',
  version: (detail) =>
    `speaks protocol version ${detail}, not ${PROTOCOL_VERSION}: run the same release everywhere.`,
  cluster: () => 'has a different cluster file: use the same keys and parameters everywhere.',
  full: () => 'has no room for another connection: try again later.',
};

/** Tells the caller of every refusal, and the log of each kind once in a while. */
export class Refusals {
  private readonly loggedAtMs = new Map<string, number>();

  constructor(
    private readonly options: LinkOptions,
    private readonly clock: Pick<Clock, 'now'>,
  ) {}

  /** The server, or else the broker, at `address` did not link with us. */
  dialled(address: Address, server: Peer | undefined, cause: Refusal['cause'], detail = ''): Refusal {
    const name = server === undefined ? 'The broker' : `Server ${server}`;
    const message = `${name} at ${formatAddress(address)} ${EXPLANATIONS[cause](detail)}`;
    // Nodes start in any order, so an absent one is no cause for alarm.
    this.log(cause === 'unreachable' ? 'debug' : 'warn', `${name} ${cause}`, cause, message);
    return { address, server, cause, message };
  }

  /** We turned away someone who dialled us. */
  turnedAway(ip: string, cause: 'version' | 'cluster', detail = ''): void {
    this.options.metrics?.refuse(`peer_${cause}`);
    this.log('warn', cause, cause, `A peer at ${ip} ${EXPLANATIONS[cause](detail)}`);
  }

  private log(level: 'debug' | 'warn', kind: string, cause: string, message: string): void {
    const nowMs = this.clock.now();
    if (nowMs - (this.loggedAtMs.get(kind) ?? -Infinity) < LOG_EVERY_MS) return;
    this.loggedAtMs.set(kind, nowMs);
    this.options.log?.[level]({ cause }, message);
  }
}
