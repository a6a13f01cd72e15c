import type { Completed, Distilled, Parcel } from '../actors/broker/messages.js';
import { runSubmission } from '../actors/broker/run.js';
import { Runtime } from '../actors/runtime/runtime.js';
import type { Committee } from '../protocol/committee.js';
import { ChopChopError } from '../protocol/errors.js';
import type { Membership } from '../protocol/membership.js';
import type { Links } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import {
  distinct,
  firstValueFrom,
  fromEvent,
  NEVER,
  skip,
  Subject,
  takeUntil,
  throwError,
  timeout,
} from 'rxjs';

const [LINK_MS, STALL_MS] = [60_000, 120_000];

export interface Pace {
  /** Item i is not sent before all up to i - window are done. */
  readonly window: number;
  /** Items a second, whether or not the cluster keeps up. Without it, as fast as the window allows. */
  readonly rate?: number;
  /** The run fails if no item is done for this long. */
  readonly stallMs?: number;
}

export interface Timing {
  /** From when each item was due until it was done. */
  readonly latenciesMs: number[];
  readonly doneAtMs: number[];
  readonly elapsedMs: number;
}

/** Offers items at a pace until all are done. */
export async function offer<T>(
  items: readonly T[],
  { window, rate, stallMs = STALL_MS }: Pace,
  submit: (item: T) => Promise<void>,
): Promise<Timing> {
  const [startMs, latenciesMs, doneAtMs] = [performance.now(), [] as number[], [] as number[]];
  const pending: Promise<void>[] = [];
  let stall: NodeJS.Timeout;
  const stalled = new Promise<never>((_, reject) => {
    stall = setTimeout(
      () => reject(new Error(`The benchmark failed: nothing completed for ${stallMs / 1000} s.`)),
      stallMs,
    );
  });
  async function offerAll(): Promise<void> {
    for (const [i, item] of items.entries()) {
      if (pending.length >= window) await pending.shift();
      const dueMs = rate ? startMs + (1000 * i) / rate : performance.now();
      if (dueMs > performance.now())
        await new Promise((resolve) => setTimeout(resolve, dueMs - performance.now()));
      pending.push(
        submit(item).then(() => {
          stall.refresh();
          latenciesMs.push(performance.now() - dueMs);
          doneAtMs.push(performance.now() - startMs);
        }),
      );
    }
    await Promise.all(pending);
  }
  await Promise.race([stalled, offerAll()]).finally(() => clearTimeout(stall));
  return { latenciesMs, doneAtMs, elapsedMs: performance.now() - startMs };
}

/** What a listed broker knows. */
interface BrokerPlace {
  readonly membership: Membership;
  readonly committee: Committee;
  readonly brokerSeed: Buffer;
}

/** Links to every server, as a listed broker, for as long as `use` runs. `signal` ends the wait for the links. */
export async function asBroker<T>(
  { brokerSeed, membership }: BrokerPlace,
  use: (links: Links) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  let problem = 'A server does not answer.';
  const links = await socketTransport().links(brokerSeed, {
    membership,
    onRefused: ({ message }) => (problem = message),
  });
  try {
    await firstValueFrom(
      links.connected$.pipe(
        distinct(),
        skip(membership.servers.length - 1),
        timeout({ first: LINK_MS, with: () => throwError(() => new ChopChopError('UNAVAILABLE', problem)) }),
        takeUntil(signal ? fromEvent(signal, 'abort') : NEVER),
      ),
    );
    return await use(links);
  } finally {
    await links.close();
  }
}

/** The paper's load broker: the half of a real broker that faces the servers, fed with finished batches. */
export function asLoadBroker<T>(
  place: BrokerPlace,
  use: (submit: (parcel: Parcel) => Promise<void>) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  return asBroker(
    place,
    async (links) => {
      const runtime = new Runtime('load-broker');
      const waiting = new Map<Parcel, () => void>();
      const distilled = new Subject<Distilled>();
      const takes = { completed: ({ parcel }: Completed) => waiting.get(parcel)!() };
      runSubmission(runtime, { committee: place.committee, links }, { gives$: distilled, takes });
      const submit = (parcel: Parcel): Promise<void> =>
        new Promise((resolve) => {
          waiting.set(parcel, resolve);
          distilled.next({ type: 'distilled', parcel });
        });
      const failed = runtime.ended.then((error) => Promise.reject(error));
      return Promise.race([use(submit), failed]).finally(() => runtime.stop());
    },
    signal,
  );
}
