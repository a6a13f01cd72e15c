import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import type { OrderingBackend } from '../actors/ordering/port.js';
import { approveChange } from '../nodes/changes/approval.js';
import { type ChangeOptions, proposeChange } from '../nodes/changes/proposal.js';
import { submitChange } from '../nodes/changes/submit.js';
import { type Client, connect } from '../nodes/client.js';
import { freeAddresses, newServer } from '../nodes/new-cluster.js';
import { lineageOf, type Membership } from '../protocol/membership.js';
import { demand, percentile, type Report } from './measure.js';
import nextVersion from './next-version.js';

const CLIENTS = 4;
/** How long clients are watched before a change, and after all have a receipt from beyond it. */
const WATCH_MS = 3000;
const PATIENCE_MS = 60_000;

/** A running cluster of four, whose servers hold `nextVersion` too. */
interface ChangingCluster {
  readonly membership: Membership;
  readonly seeds: readonly Uint8Array[];
  startNewcomer(seed: Buffer, change: string): Promise<void>;
  stopServer(seed: Uint8Array): Promise<unknown>;
}

export interface ChangeRow {
  readonly change: string;
  /** The longest time between two receipts of one client, from the submission on. */
  readonly pauseMs: number;
  /** The median and the longest just before. */
  readonly usualGapMs: number;
  readonly longestUsualGapMs: number;
}

/** Clients that each send their next message as soon as they have a receipt. */
class ClosedLoop {
  private gapsMs: number[] = [];
  private readonly heights: number[];
  readonly failed: Promise<never>;

  constructor(private readonly clients: readonly Client[]) {
    this.heights = clients.map(() => 0);
    this.failed = Promise.race(clients.map((client, index) => this.run(client, index)));
  }

  /** The gaps that end while `work` runs, or within `WATCH_MS` of it. */
  async gapsDuring(work: () => Promise<void> = async () => {}): Promise<number[]> {
    this.gapsMs = [];
    await work();
    await setTimeout(WATCH_MS);
    // A pause that is still going on counts too.
    await this.pass(Math.max(...this.heights));
    return this.gapsMs.splice(0);
  }

  async pass(height: number): Promise<void> {
    const untilMs = performance.now() + PATIENCE_MS;
    while (Math.min(...this.heights) <= height) {
      demand(performance.now() < untilMs, `a client got no receipt above height ${height}`);
      await setTimeout(20);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.stop()));
  }

  private async run(client: Client, index: number): Promise<never> {
    for (;;) {
      const startMs = performance.now();
      this.heights[index] = (await client.broadcast(randomBytes(8))).height;
      this.gapsMs.push(performance.now() - startMs);
    }
  }
}

/** The pause that clients see at each kind of change. The backend is swapped last, so the rest run on the first. */
export async function benchChange(
  cluster: ChangingCluster,
  { ordering, report }: { readonly ordering: Pick<OrderingBackend, 'name'>; readonly report?: Report },
): Promise<ChangeRow[]> {
  let { membership, seeds } = cluster;
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const loop = new ClosedLoop(
    await Promise.all(Array.from({ length: CLIENTS }, () => connect({ membership, signal }))),
  );

  async function measure(name: string, options: ChangeOptions, added = 0): Promise<ChangeRow> {
    report?.(`Measuring: ${name}`);
    const newcomers = (await freeAddresses(added, 0)).servers.map(newServer);
    const change = proposeChange(membership, {
      ...options,
      addServers: newcomers.map(({ member }) => member),
    });
    const approvals = seeds.map((seed) => approveChange(change, { membership, seed }));
    await Promise.all(newcomers.map(({ seed }) => cluster.startNewcomer(seed, change)));
    const usual = await loop.gapsDuring();
    const around = await loop.gapsDuring(async () => {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      membership = await submitChange({ membership, change, approvals, signal });
      await loop.pass(lineageOf(membership).handovers.at(-1)!.height);
    });
    const removed = (options.removeServers ?? []).map((index) => seeds[index]);
    await Promise.all(removed.map((seed) => cluster.stopServer(seed)));
    seeds = [...seeds.filter((seed) => !removed.includes(seed)), ...newcomers.map(({ seed }) => seed)];
    return {
      change: name,
      pauseMs: percentile(around, 1),
      usualGapMs: percentile(usual, 0.5),
      longestUsualGapMs: percentile(usual, 1),
    };
  }

  async function measureAll(): Promise<ChangeRow[]> {
    return [
      await measure('4 servers to 7', {}, 3),
      await measure('7 servers to 4 new ones', { removeServers: [...seeds.keys()] }, 4),
      await measure('next application version', { application: nextVersion() }),
      await measure(`${membership.ordering} to ${ordering.name}`, { ordering }),
    ];
  }
  return Promise.race([measureAll(), loop.failed]).finally(() => loop.stop());
}
