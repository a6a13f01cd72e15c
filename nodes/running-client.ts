/** A client on any platform. What it stores in, and how it reaches brokers, are its caller's choice. */
import {
  ReplaySubject,
  Subject,
  firstValueFrom,
  fromEvent,
  NEVER,
  type Observable,
  of,
  takeUntil,
  tap,
} from 'rxjs';
import type { ClientContext } from '../actors/client/context.js';
import { runClient } from '../actors/client/run.js';
import { Progress } from '../actors/client/state/progress.js';
import type { ClientActors } from '../actors/client/wiring.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import { asBuffer, EMPTY, hex } from '../protocol/bytes.js';
import { Chain } from '../protocol/chain.js';
import { unpackEntry } from '../protocol/entry.js';
import { ChopChopError } from '../protocol/errors.js';
import type { Receipt } from '../protocol/receipt.js';
import { publicKeyOf } from '../protocol/sign-up.js';
import type { Journal } from '../storage/store.js';
import type { BrokerAddress, Transport, BrokerLink, LinkOptions, Refusal } from '../transport/ports.js';
import { regainEpoch } from './changes/regain.js';
import { ClientCommons } from './client-commons.js';
import { launch } from './life.js';
import { type Following, withChain } from './following.js';
import type { NodeOptions, Platform, RunningNode } from './node.js';
import { Outbox } from './outbox.js';
import { Obstacles, type Watch } from './vigil.js';

export const DEFAULT_PATIENCE_MS = 2500;

/** A client's secret, and where it keeps its progress. */
export interface Identity {
  readonly seed: Uint8Array;
  readonly journal: Journal;
}

/** What `connect` takes in Node and in browsers alike. */
export interface ConnectOptions extends Pick<LinkOptions, 'onRefused'> {
  /** How long a broker gets at least before the next is tried. */
  readonly patienceMs?: number;
  /** Gives up on signing up, which is otherwise retried for ever. */
  readonly signal?: AbortSignal;
}

interface ClientParts extends Pick<Platform, 'environment' | 'crypto' | 'commons'> {
  readonly transport: Pick<Transport, 'dial'>;
  readonly brokers: readonly BrokerAddress[];
  /** Otherwise the first to be tried is a random one. */
  readonly areInOrder: boolean;
  readonly openIdentity: () => Promise<Identity>;
  readonly name?: string;
  readonly watch?: Watch;
}

/** For one call of `broadcast` or `invoke`. */
export interface CallOptions {
  /** Gives up. The error's `outcome` says whether the message was never sent, or may still be delivered. */
  readonly signal?: AbortSignal;
}

/** A client that has its id. It broadcasts one burst at a time, and retries until it has the receipt. */
export interface Client extends RunningNode, Following {
  readonly id: number;
  /** What an application sees as this client's `key`. */
  readonly publicKey: string;
  /** Resolves with the receipt of the burst that took the message. Messages keep the order of the calls. */
  broadcast(message: Uint8Array, options?: CallOptions): Promise<Receipt>;
  /** As a callback of `map`, which passes an index. */
  broadcast(message: Uint8Array): Promise<Receipt>;
  /** Broadcasts, and picks out the application's answer to this message: empty if there is none. */
  invoke(message: Uint8Array, options?: CallOptions): Promise<{ result: Uint8Array; receipt: Receipt }>;
  /** One receipt a burst, the recovered one included. */
  readonly receipts$: Observable<Receipt>;
  /** The receipt of the burst that this identity had in flight when it last stopped, if it had one. */
  readonly recovered: Promise<Receipt | undefined>;
}

const receiptAlone = (receipt: Receipt): Receipt => receipt;

function withResult(receipt: Receipt, index: number): { result: Uint8Array; receipt: Receipt } {
  return { result: receipt.results?.[index] ?? EMPTY, receipt };
}

export async function startClient(
  options: ConnectOptions & Pick<NodeOptions, 'membership'> & Composition<ClientContext, ClientActors>,
  parts: ClientParts,
): Promise<Client> {
  const { environment, crypto, transport, brokers, name, watch } = parts;
  const { commons = new ClientCommons(crypto, environment) } = parts;
  const [{ log, metrics }, { membership, signal, actors }] = [environment, options];
  if (brokers.length === 0) throw new ChopChopError('BAD_INPUT', 'There is no broker to talk to. Name one.');
  const obstacles = new Obstacles(brokers);
  const onRefused = (refusal: Refusal): void => {
    obstacles.refused(refusal);
    options.onRefused?.(refusal);
  };
  const gaveUp = (): Error =>
    new ChopChopError('UNAVAILABLE', `No broker completed the sign-up in time. ${obstacles.forClient}`, {
      cause: signal?.reason,
    });
  if (signal?.aborted) throw gaveUp();
  const { seed, journal } = await parts.openIdentity();
  if (!ArrayBuffer.isView(seed) || typeof journal?.save !== 'function')
    throw new ChopChopError(
      'BAD_INPUT',
      'Give `identity` as a string, or as a Uint8Array `seed` with a `journal`.',
    );
  const signer = crypto.signer(asBuffer(seed));

  const client = await launch(name ?? `client-${hex(signer.signingKey).slice(0, 6)}`, parts, async (life) => {
    const progress = new Progress(life.own(journal));
    const chain = life.own(new Chain(membership, (next) => commons.committee(next)));
    const { epoch: seen } = progress.state;
    if (seen && !(await regainEpoch(chain, seen, { ...environment, transport }, { brokers, signal, watch })))
      throw gaveUp();
    chain.changes$.subscribe(() => life.renew());

    const pendingMessages = (): number =>
      progress.state.pending ? unpackEntry(progress.state.pending.entry).length : 0;
    const outbox = new Outbox(progress.state.pending !== null);
    const [receipts, ids] = [new Subject<Receipt>(), new ReplaySubject<number>(1)];
    void life.ending.then((failure) => {
      outbox.close(failure, pendingMessages());
      receipts.complete();
      ids.complete();
    });

    await life.run(async ({ runtime, own }) => {
      const { membership, committee } = chain;
      await progress.enter(committee.epoch);
      const seat = own(commons.join(membership, brokers, Buffer.from(seed), signer));
      const dial = (broker: number): BrokerLink => {
        const link = own(transport.dial(brokers[broker], { membership, log, metrics, onRefused }));
        const events$ = link.events$.pipe(tap(({ type }) => type === 'opened' && obstacles.linked(broker)));
        return { events$, send: (bytes) => link.send(bytes), close: () => link.close() };
      };
      // A client that waits behind others of its process is not stuck.
      const stuckAt = (): unknown =>
        progress.state.pending || !progress.state.assignment ? seat.turnstile.turnsEnded : undefined;
      if (watch) runtime.onEnd(watch(stuckAt, () => obstacles.forClient));
      const wired = runClient(runtime, {
        committee,
        chain,
        signer,
        makeShare: seat.makeShare,
        turn: seat.turn,
        progress,
        dial,
        actors,
        wiring: options.wiring,
        brokerCount: brokers.length,
        firstBroker: parts.areInOrder ? 0 : seat.firstBroker(),
        patienceMs: options.patienceMs ?? DEFAULT_PATIENCE_MS,
      });
      outbox.attach(wired, pendingMessages());
      runtime.drain(wired.receipted$, ({ receipt }) => {
        outbox.settle(receipt);
        receipts.next(receipt);
      });
      runtime.drain(wired.withdrawn$, (withdrawn) => outbox.withdrawn(withdrawn));
      runtime.drain(wired.signedUp$, ({ id }) => ids.next(id));
      await wired.checked();
    });

    // Through a signal of its own, since thousands of clients may share the caller's.
    const aborted$ = signal?.aborted ? of(0) : signal ? fromEvent(AbortSignal.any([signal]), 'abort') : NEVER;
    const id = await firstValueFrom(ids.pipe(takeUntil(aborted$)), { defaultValue: undefined });
    if (id === undefined) throw signal?.aborted ? gaveUp() : await life.ending;
    const calls = {
      id,
      publicKey: publicKeyOf(signer),
      broadcast: (message: Uint8Array, options?: CallOptions) =>
        outbox.broadcast(message, options?.signal, receiptAlone),
      invoke: (message: Uint8Array, options?: CallOptions) =>
        outbox.broadcast(message, options?.signal, withResult),
      receipts$: receipts.asObservable(),
      recovered: outbox.recovered,
    };
    return withChain(calls, chain);
  });
  // A client's failure reaches its owner through `broadcast`.
  client.ended.catch(() => {});
  return client;
}
