import { Subject } from 'rxjs';
import type { Chain } from '../../../protocol/chain.js';
import { replyFormat, type Request, requestFormat } from '../../../protocol/wire.js';
import type { Gateway, Packet, Session } from '../../../transport/ports.js';
import { GUESTS } from '../../runtime/accounts.js';
import type { Environment } from '../../runtime/environment.js';
import type { FromClients, Replies } from '../messages.js';
import type { BrokerPorts } from '../wiring.js';

/** Handovers are far longer than the request for them, so a session gets them no more often. */
const RETELL_MS = 200;

/**
 * A broker's `clients` port. It outlasts each epoch's actors, and lets only requests of the current epoch reach
 * them: the credentials of any other would look like forgeries.
 */
export class Desk {
  /** Kept here, since the desk sees every submission, whatever actors the broker has. */
  readonly v1Sessions = new Set<Session>();
  private readonly requests = new Subject<FromClients>();
  readonly port: BrokerPorts['clients'] = {
    gives$: this.requests,
    takes: { replies: (message) => this.reply(message) },
  };
  /** Those that wait for an answer, which will never come if the epoch ends. */
  private readonly waiting = new Set<Session>();
  private readonly toldAtMs = new Map<Session, number>();
  /** By the epoch that a client is in. */
  private readonly pages = new Map<number, Buffer>();

  constructor(
    readonly gateway: Gateway,
    private readonly chain: Chain,
    private readonly environment: Pick<Environment, 'clock' | 'metrics'>,
  ) {
    const error = (thrown: unknown): void => this.requests.error(thrown);
    gateway.received$.subscribe({ next: (packets) => this.receive(packets), error });
    gateway.closed$.subscribe({ next: (sessions) => this.forget(sessions), error });
    let { epoch } = chain;
    chain.changes$.subscribe((membership) => {
      gateway.follow?.(membership);
      this.pages.clear();
      this.toldAtMs.clear();
      for (const session of this.waiting) this.tell(session, epoch);
      this.waiting.clear();
      epoch = chain.epoch;
    });
  }

  private receive(packets: readonly Packet[]): void {
    const byType = new Map<Request['type'], { session: Session; request: Request }[]>();
    for (const { session, bytes } of packets) {
      const request = this.admit(session, bytes);
      if (!request) continue;
      if (byType.has(request.type)) byType.get(request.type)!.push({ session, request });
      else byType.set(request.type, [{ session, request }]);
    }
    for (const [type, requests] of byType)
      this.requests.next({ type, from: GUESTS, requests } as FromClients);
  }

  /** The request, if it is for the actors. */
  private admit(session: Session, bytes: Buffer): Request | undefined {
    const request = requestFormat.decode(bytes);
    if (!request) return void this.environment.metrics.refuse('malformed-request');
    if (request.type === 'reduce') return request;
    // Nothing is kept for a session that has closed.
    if (!this.gateway.bindingOf(session)) return undefined;
    const epoch = 'epoch' in request ? request.epoch : 0;
    if (request.type === 'askHandovers' || epoch < this.chain.epoch) return void this.tell(session, epoch);
    if (epoch > this.chain.epoch || !this.requests.observed)
      return void this.gateway.send(session, replyFormat.encode({ type: 'wait' }));
    if (request.type === 'submit' && !('wantsOutcome' in request)) this.v1Sessions.add(session);
    this.waiting.add(session);
    return request;
  }

  private tell(session: Session, epoch: number): void {
    const { chain, pages, toldAtMs } = this;
    const nowMs = this.environment.clock.now();
    if (nowMs < (toldAtMs.get(session) ?? -Infinity) + RETELL_MS) return;
    toldAtMs.set(session, nowMs);
    if (!pages.has(epoch))
      pages.set(epoch, replyFormat.encode({ type: 'handovers', ...chain.pageAfter(epoch) }));
    this.gateway.send(session, pages.get(epoch)!);
  }

  private reply({ replies }: Replies): void {
    for (const { session, reply } of replies) {
      if (reply.type !== 'include') this.waiting.delete(session);
      this.gateway.send(session, replyFormat.encode(reply));
    }
  }

  private forget(sessions: readonly Session[]): void {
    for (const session of sessions)
      for (const table of [this.v1Sessions, this.waiting, this.toldAtMs]) table.delete(session);
    this.requests.next({ type: 'closed', sessions });
  }
}
