import { setTimeout } from 'node:timers/promises';
import {
  filter,
  firstValueFrom,
  interval,
  merge,
  type Observable,
  of,
  startWith,
  takeUntil,
  timeout,
} from 'rxjs';
import { decodeFrames, send, sendToPeers } from '../actors/messages.js';
import type { OfType } from '../actors/runtime/actor.js';
import { systemEnvironment } from '../actors/runtime/environment.js';
import { driftFields, type ServerStatus } from '../actors/server/reporter.js';
import { openLoggedBatch, prunedError } from '../actors/server/state/history.js';
import { Chain } from '../protocol/chain.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { ChopChopError } from '../protocol/errors.js';
import { committeeOf, type Membership, serverIndexOf } from '../protocol/membership.js';
import { noMetrics } from '../protocol/observability.js';
import type { PeerMessage } from '../protocol/wire.js';
import { formatAddress } from '../transport/addresses.js';
import type { Links, Peer, Refusal, Transport } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import { followingLinks } from './changes/following-links.js';
import { decodeAnswer, encodeQuery } from './reading/query.js';
import { badInput } from './text.js';
import type { Watch } from './vigil.js';

const ASK_AGAIN_MS = 1000;
const PATIENCE_MS = 10_000;
const FOLLOW_EVERY_MS = 100;

/** Empty from a server whose `reporter` does not tell. */
export interface ReportedReadiness {
  readonly ready?: boolean;
  /** Why it is not ready. */
  readonly cause?: string;
  /** Whether a listed broker has a link to it. */
  readonly hasBroker?: boolean;
}

function statusIn(answer: OfType<PeerMessage, 'status'>): ServerStatus {
  const { height, digest, oldestHeight, clients, view, leader } = answer;
  const drift = driftFields('drift' in answer ? answer.drift : null);
  return { height, digest, oldestHeight, clients, view, leader, ...drift };
}

/** A guest's view of the servers. Each answer is one server's word, and one question a server is out at a time. */
export class ServerReader {
  private readonly messages$: Observable<PeerMessage & { from: Peer }>;

  private constructor(
    private readonly chain: Chain,
    private readonly links: Links,
    private readonly refusals: Map<Peer | undefined, Refusal>,
  ) {
    this.messages$ = decodeFrames(links.received$, noMetrics);
  }

  static async open(membership: Membership, transport: Transport = socketTransport()): Promise<ServerReader> {
    const refusals = new Map<Peer | undefined, Refusal>();
    const onRefused = (refusal: Refusal): void => void refusals.set(refusal.server, refusal);
    const chain = new Chain(membership, committeeOf);
    const links = await followingLinks(chain, { ...systemEnvironment(), transport }, { onRefused });
    links.connected$.subscribe((server) => refusals.delete(server));
    chain.changes$.subscribe(() => refusals.clear());
    return new ServerReader(chain, links, refusals);
  }

  /** It follows changes, and an index always means a server of this. */
  get membership(): Membership {
    return this.chain.membership;
  }

  async status(server: number, patienceMs = PATIENCE_MS): Promise<ServerStatus> {
    return statusIn(await this.ask(server, { type: 'askStatus', wantsDrift: true }, 'status', patienceMs));
  }

  /** The status, with the server's own word on its readiness. */
  async report(server: number, patienceMs = PATIENCE_MS): Promise<ServerStatus & ReportedReadiness> {
    const question = { type: 'askStatus', wantsDrift: true, wantsReadiness: true } as const;
    const answer = await this.ask(server, question, 'status', patienceMs);
    if (!('obstacle' in answer)) return statusIn(answer);
    // A faulty server's words reach a terminal.
    const cause = answer.obstacle?.toString().replace(/[^ -~]/g, '?');
    return { ...statusIn(answer), ready: cause === undefined, cause, hasBroker: answer.hasBroker };
  }

  async query(
    server: number,
    parameters: Readonly<Record<string, string>>,
    patienceMs = PATIENCE_MS,
  ): Promise<{ height: number; state: unknown }> {
    const query = encodeQuery(parameters);
    const { height, failed, answer } = await this.ask(
      server,
      { type: 'askState', query },
      'state',
      patienceMs,
    );
    // Then the fault is the server's, and not the query's.
    if (failed && (await this.status(server)).drift === 'outvoted')
      throw new ChopChopError('UNAVAILABLE', JSON.parse(answer.toString()));
    return { height, state: decodeAnswer({ failed, answer }) };
  }

  /**
   * From the oldest kept height unless told otherwise. When it follows, it outlasts restarts of the server, and stays
   * with it when a change gives it another index.
   */
  async *log(
    server: number,
    { from, follow, watch }: { from?: number; follow?: boolean; watch?: Watch } = {},
  ): AsyncGenerator<DeliveredBatch> {
    let height = from ?? (await this.status(server)).oldestHeight;
    let [last, hasAnswered] = [Infinity, false];
    let key: Buffer | undefined;
    const current = (): number => {
      const index = key ? serverIndexOf(this.membership, key) : server;
      if (index >= 0) return index;
      throw new ChopChopError(
        'UNAVAILABLE',
        `A change has removed server ${server}. Read another, from height ${height} on.`,
      );
    };
    while (height <= last) {
      const patienceMs = follow && hasAnswered ? undefined : PATIENCE_MS;
      const endWatch = watch?.(
        () => height,
        () => this.silenceOf(current()),
      );
      const page = await this.ask(
        current,
        { type: 'askLog', height },
        'log',
        patienceMs,
        (log) => log.height === height,
      ).finally(endWatch);
      if (height < page.oldestHeight) {
        if (hasAnswered || from !== undefined) throw prunedError(height, page.oldestHeight);
        height = page.oldestHeight;
        continue;
      }
      hasAnswered = true;
      key ??= this.membership.servers[server].signingKey;
      if (!follow) last = Math.min(last, page.newestHeight);
      for (const logged of page.batches) {
        const batch = openLoggedBatch(height++, logged);
        if (!batch)
          throw new ChopChopError(
            'UNAVAILABLE',
            `Server ${server} sent a malformed batch. Read another server.`,
          );
        yield batch;
      }
      if (page.batches.length === 0 && height <= last) await setTimeout(FOLLOW_EVERY_MS);
    }
  }

  close(): Promise<void> {
    return this.links.close();
  }

  /** `whom` may be a function, which is asked again after each change, and may throw. */
  private async ask<T extends PeerMessage['type']>(
    whom: number | (() => number),
    question: PeerMessage,
    type: T,
    patienceMs: number | undefined,
    fits: (answer: OfType<PeerMessage, T>) => boolean = () => true,
  ): Promise<OfType<PeerMessage, T>> {
    const [server, { membership }] = [typeof whom === 'number' ? whom : whom(), this];
    this.addressOf(server);
    const answers$ = this.messages$.pipe(
      filter(
        (message) =>
          message.from === server &&
          message.type === type &&
          fits(message as PeerMessage as OfType<PeerMessage, T>),
      ),
      takeUntil(this.chain.changes$),
    );
    const answer = firstValueFrom(
      patienceMs === undefined
        ? answers$
        : answers$.pipe(timeout({ first: patienceMs, with: () => of(undefined) })),
      { defaultValue: undefined },
    );
    const asking = merge(
      this.links.connected$.pipe(filter((peer) => peer === server)),
      interval(ASK_AGAIN_MS),
    )
      .pipe(startWith(0))
      .subscribe(() => sendToPeers(this.links, send(server, question)));
    const message = await answer.finally(() => asking.unsubscribe());
    if (message) return message as PeerMessage as OfType<PeerMessage, T>;
    if (this.membership !== membership) return this.ask(whom, question, type, patienceMs, fits);
    throw new ChopChopError('UNAVAILABLE', this.silenceOf(server));
  }

  private addressOf(server: number): string {
    const { servers } = this.membership;
    if (servers[server]) return formatAddress(servers[server].address);
    throw badInput(`There is no server ${server}; they count from 0 to ${servers.length - 1}.`);
  }

  private silenceOf(server: number): string {
    const address = this.addressOf(server);
    const silence = `Server ${server} at ${address} does not answer. Check that it is running.`;
    return this.refusals.get(server)?.message ?? silence;
  }
}
