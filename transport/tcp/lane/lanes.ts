import type { Socket } from 'node:net';
import { hex } from '../../../protocol/bytes.js';
import { systemCalls } from '../../../protocol/kernel.js';
import { type Metrics, noMetrics } from '../../../protocol/observability.js';
import { Thread } from '../../../protocol/threads/thread.js';
import { memberOf } from '../../peers.js';
import type { LinkOptions, Peer } from '../../ports.js';
import type { Connection } from '../connection.js';
import { HEADER_BYTES, LANE_MAGIC, laneSecrets, TAG_BYTES } from './format.js';
import { LaneReceiver } from './receiver.js';
import { LaneSender } from './sender.js';
import type { LaneNews, LaneRequest } from './thread.js';

/** Undefined without the kernel. */
function duplicate(tcp: Socket): number | undefined {
  const own = (tcp as Socket & { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const copy = systemCalls<{ duplicate(descriptor: number): number }>('duplicate')?.duplicate(own) ?? -1;
  return copy < 0 ? undefined : copy;
}

/** The lanes of one node's links. One thread reads all that come in, and is started with the first. */
export class Lanes {
  private readonly self: Peer | undefined;
  private readonly metrics: Metrics;
  /** For each member's latest link, until its lane has come. */
  private readonly expected = new Map<Peer, { link: Connection; opening: string; secret: Buffer }>();
  private readonly links = new Map<number, Connection>();
  private thread: Thread<LaneRequest, void, LaneNews> | undefined;
  private lastLane = 0;
  private lastAnswer: Promise<void> | undefined;

  constructor(
    private readonly options: LinkOptions,
    signingKey: Buffer,
    private readonly onDeath: (error: Error) => void,
  ) {
    this.self = memberOf(options.membership, signingKey);
    this.metrics = options.metrics ?? noMetrics;
  }

  /** For a link that has just come up. Guests have no lanes. */
  prepare(peer: Peer, link: Connection): void {
    const [{ self }, { servers }] = [this, this.options.membership];
    if (self === undefined || peer < 0) return;
    const tls = link.startTls();
    if (peer < servers.length) {
      const onLost = (): void => link.close('its lane broke');
      link.laneOut = new LaneSender(servers[peer].address, laneSecrets(tls, self), this.metrics, onLost);
    }
    const { opening, secret } = laneSecrets(tls, peer);
    this.expected.set(peer, { link, opening: hex(opening), secret });
  }

  /** If a new connection begins as a lane does, it is closed here. The thread goes on with it, if it is genuine. */
  takeIfLane(connection: Connection, firstBytes: Buffer): void {
    if (!firstBytes.subarray(0, LANE_MAGIC.length).equals(LANE_MAGIC)) return;
    for (const [peer, { link, opening, secret }] of this.expected) {
      if (link.closed || firstBytes.toString('hex', 0, opening.length) !== opening) continue;
      this.expected.delete(peer);
      const descriptor = duplicate(connection.tcp);
      if (descriptor !== undefined) this.adopt(link, descriptor, secret);
    }
    connection.close('it is a lane');
  }

  async close(): Promise<void> {
    // A descriptor that the thread has not adopted yet would stay open.
    await this.lastAnswer;
    await this.thread?.close();
  }

  private adopt(link: Connection, descriptor: number, secret: Buffer): void {
    const lane = ++this.lastLane;
    link.laneIn = new LaneReceiver(() => this.links.delete(lane) && this.tell({ lane }));
    this.links.set(lane, link);
    this.tell({ lane, adoption: { descriptor, secret, taken: link.laneIn.taken } });
    this.metrics.count('lanes_opened');
  }

  private tell(request: LaneRequest): void {
    if (!this.thread) {
      this.thread = new Thread('lanes', new URL('./thread.js', import.meta.url), (news) => this.hear(news));
      this.thread.died.catch(this.onDeath);
    }
    this.lastAnswer = this.thread
      .ask(request)
      .catch((error) => this.hear({ lane: request.lane, lost: error.message }));
  }

  private hear(news: LaneNews): void {
    const link = this.links.get(news.lane);
    if ('lost' in news) return link?.close(`its lane ended: ${news.lost}`);
    this.metrics.count('bytes_received', HEADER_BYTES + news.frame.length + TAG_BYTES);
    link?.laneIn!.arrived.push(news);
    link?.read();
  }
}
