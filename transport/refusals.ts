import type { Clock } from '../protocol/clock.js';
import type { Address } from '../protocol/membership.js';
import { noLogger } from '../protocol/observability.js';
import { GRACE_MS, Warnings } from '../protocol/warnings.js';
import { formatAddress } from './addresses.js';
import { PROTOCOL_VERSION } from './peers.js';
import type { LinkOptions, Peer, Refusal } from './ports.js';
import { explain, remedyFor } from './system-errors.js';

const EXPLANATIONS: Record<Refusal['cause'], (detail: string) => string> = {
  unreachable: (detail) =>
    `cannot be reached (${explain(detail)}): ${remedyFor(detail) ?? 'check that it runs, and its address'}.`,
  key: () => 'holds another key than the cluster file lists: check the address, and use one file everywhere.',
  version: (detail) =>
    `speaks protocol version ${detail}, not ${PROTOCOL_VERSION}: run the same release everywhere.`,
  cluster: () => 'has a different cluster file: use the same keys and parameters everywhere.',
  full: () => 'has no room for another connection: try again later.',
};

const nameOf = (server: Peer | undefined): string =>
  server === undefined ? 'The broker' : `Server ${server}`;

/** Tells the caller of every refusal, and the log of each kind once in a while. */
export class Refusals {
  private readonly warnings: Warnings;

  constructor(
    private readonly options: LinkOptions,
    clock: Pick<Clock, 'now'>,
  ) {
    this.warnings = new Warnings(options.log ?? noLogger, clock);
  }

  /** The server, or else the broker, at `address` did not link with us. `detail` may be a system's error code. */
  dialled(address: Address, server: Peer | undefined, cause: Refusal['cause'], detail = ''): Refusal {
    const name = nameOf(server);
    const message = `${name} at ${formatAddress(address)} ${EXPLANATIONS[cause](detail)}`;
    this.warnings.raise(`${name} ${cause}`, { cause }, message, cause === 'unreachable' ? GRACE_MS : 0);
    return { address, server, cause, message };
  }

  /** The server, or else the broker, has linked with us. */
  linked(server: Peer | undefined): void {
    const name = nameOf(server);
    const logged = Object.keys(EXPLANATIONS).filter((cause) => this.warnings.clear(`${name} ${cause}`));
    if (logged.length > 0) this.options.log?.info({}, `${name} is linked now.`);
  }

  /** We turned away someone who dialled us. */
  turnedAway(ip: string, cause: 'version' | 'cluster', detail = ''): void {
    this.options.metrics?.refuse(`peer_${cause}`);
    this.warnings.raise(cause, { cause }, `A peer at ${ip} ${EXPLANATIONS[cause](detail)}`);
  }
}
