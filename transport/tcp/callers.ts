import { hex } from '../../protocol/bytes.js';
import type { TokenBucket } from '../../protocol/clock.js';
import type { Address } from '../../protocol/membership.js';
import { GRACE_MS } from '../../protocol/warnings.js';
import { formatAddress } from '../addresses.js';
import { lackOfDescriptors } from '../descriptors.js';
import type { Peer } from '../ports.js';
import { codeOf, explain, remedyFor } from '../system-errors.js';
import { type LinkNode, usualRelinks } from './link-node.js';

const ROLL_CALL_MS = 1000;

interface Caller {
  readonly name: string;
  readonly address: Address;
  readonly signingKey: Buffer;
  readonly replacements: TokenBucket;
}

/** Tells the log what is wrong with the members that should dial this server, which no dialler of its own sees. */
export class Callers {
  private readonly callers: readonly Caller[];
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly node: LinkNode,
    private readonly self: Peer,
  ) {
    const { servers, brokers } = node.options.membership;
    this.callers = [...servers, ...brokers].map(({ address, signingKey }, peer) => ({
      name: peer < servers.length ? `Server ${peer}` : `Broker ${peer - servers.length}`,
      address,
      signingKey,
      replacements: usualRelinks(),
    }));
    this.timer = setInterval(() => this.callRoll(), ROLL_CALL_MS);
  }

  close(): void {
    clearInterval(this.timer);
  }

  /** A restart replaces a live link once. Two processes with one key replace each other's for ever. */
  noteCall(member: Peer, ip: string): void {
    const { name, signingKey, replacements } = this.callers[member];
    const older = this.node.linked.get(member);
    if (!older || replacements.take()) return;
    const places = [...new Set([older.tcp.remoteAddress ?? ip, ip])].join(' and ');
    this.node.metrics.count('duplicate_key_links');
    this.node.warnings.raise(
      `${name} duplicate`,
      { cause: 'duplicate_key' },
      `${name} keeps replacing its own live link, from ${places}. Two processes seem to hold its key, ${hex(signingKey)}: stop one.`,
    );
  }

  noteFailedAccept(error: unknown): void {
    const code = codeOf(error);
    const message = `This server cannot accept connections (${explain(code)}): ${remedyFor(code) ?? 'it goes on trying'}.`;
    this.node.warnings.raise('accept', { cause: code }, message);
  }

  private callRoll(): void {
    const { warnings, linked, log } = this.node;
    // Out of descriptors, Node hangs up on whoever calls, and reports nothing.
    const shortage = lackOfDescriptors();
    if (shortage) return this.noteFailedAccept(shortage);
    const own = formatAddress(this.callers[this.self].address);
    for (let peer = this.self + 1; peer < this.callers.length; peer++) {
      const { name, address } = this.callers[peer];
      if (!linked.has(peer)) {
        const message = `${name} at ${formatAddress(address)} has no link to this server: check that it runs, and that it can reach ${own}. Its own log says why not.`;
        warnings.raise(`${name} absent`, { cause: 'absent' }, message, GRACE_MS);
      } else if (warnings.clear(`${name} absent`)) {
        log.info({}, `${name} is linked now.`);
      }
    }
  }
}
