import { connect as connectTcp } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { hex } from '../../protocol/bytes.js';
import type { ServerMember } from '../../protocol/membership.js';
import { resolveHost } from '../addresses.js';
import { memberOf } from '../peers.js';
import type { Peer, Refusal } from '../ports.js';
import { codeOf, explain } from '../system-errors.js';
import type { Connection } from './connection.js';
import { decodeHello, mismatchOf } from './frames.js';
import { provenKey } from './identity.js';
import { type LinkNode, usualRelinks } from './link-node.js';

const FIRST_RETRY_MS = 20;
const LONGEST_RETRY_MS = 500;
/** A fresh attempt notices a healed partition sooner than the kernel's ever rarer SYNs. */
const CONNECT_MS = 2000;

/** Keeps one connection to one server, for ever. */
export class Dialer {
  private readonly member: ServerMember;
  private readonly losses = usualRelinks();
  private retryMs = FIRST_RETRY_MS;
  private failures = 0;
  private timer?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly node: LinkNode,
    private readonly server: Peer,
  ) {
    this.member = node.options.membership.servers[server];
    this.dial();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private dial(): void {
    resolveHost(this.member.address.host, this.failures)
      .then((ip) => this.connect(ip))
      .catch((error: unknown) => this.fail('unreachable', codeOf(error)));
  }

  private connect(host: string): void {
    if (this.closed) return;
    const tcp = connectTcp({ host, port: this.member.address.port, noDelay: true });
    const { secureContext, dialling } = this.node;
    const connection = this.node.track(tcp, { ration: dialling, party: String(this.server) }, (socket) =>
      // The key is pinned below; there is no authority to ask.
      connectTls({ socket, secureContext, rejectUnauthorized: false }),
    );
    connection.onClosed = (reason) => this.fail('unreachable', reason);
    this.timer = setTimeout(() => connection.close('no answer'), CONNECT_MS);
    tcp.once('connect', () => {
      clearTimeout(this.timer);
      this.shakeHands(connection);
    });
  }

  private shakeHands(connection: Connection): void {
    const { node } = this;
    const refuse = (cause: Refusal['cause'], detail?: string): void => {
      connection.onClosed = () => this.fail(cause, detail);
      connection.close(cause);
    };
    const socket = connection.startTls();
    socket.once('secureConnect', () => {
      if (!provenKey(socket)?.equals(this.member.signingKey)) return refuse('key');
      connection.send(node.hello());
      connection.onFrame = (frame) => {
        const hello = decodeHello(frame);
        if (!hello) return refuse('unreachable', 'a bad hello');
        const cause = mismatchOf(hello, node.clusterId) ?? (hello.full ? 'full' : undefined);
        if (cause) return refuse(cause, String(hello.version));
        const linkedAtMs = performance.now();
        connection.onClosed = (reason) => {
          this.noteLoss(reason);
          // A server that hangs up at once must not make us spin.
          if (performance.now() - linkedAtMs > LONGEST_RETRY_MS) this.retryMs = FIRST_RETRY_MS;
          this.retry();
        };
        node.refusals.linked(this.server);
        node.link(this.server, connection);
      };
    });
  }

  private noteLoss(reason: string): void {
    if (this.closed || this.losses.take()) return;
    const { identity, options, warnings } = this.node;
    const suspect =
      memberOf(options.membership, identity.signingKey) === undefined
        ? 'has too many guests'
        : `another process holds this node's key, ${hex(identity.signingKey)}`;
    const message = `The link to server ${this.server} keeps breaking (${explain(reason)}). Perhaps that server keeps restarting, or ${suspect}.`;
    warnings.raise(`Server ${this.server} unsteady`, { cause: 'unsteady' }, message);
  }

  private fail(cause: Refusal['cause'], detail?: string): void {
    if (this.closed) return;
    this.failures++;
    this.retry();
    const refusal = this.node.refusals.dialled(this.member.address, this.server, cause, detail);
    this.node.options.onRefused?.(refusal);
  }

  private retry(): void {
    clearTimeout(this.timer);
    if (this.closed) return;
    this.timer = setTimeout(() => this.dial(), this.retryMs * (1 - Math.random() / 4));
    this.retryMs = Math.min(LONGEST_RETRY_MS, 2 * this.retryMs);
  }
}
