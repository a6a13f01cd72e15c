/** The application that campaigns run, and a sequential model that its results and reads must match. */
import assert from 'node:assert/strict';
import type { Service } from '../actors/server/support/application.js';
import type { Reader } from '../nodes/reader.js';
import { asBuffer, hex } from '../protocol/bytes.js';
import type { Receipt } from '../protocol/receipt.js';
import type { SimulatedClient } from './simulated-client.js';
import type { Simulation } from './simulation.js';

/** Both the result and the state depend on every message before. Some results are long enough to be hashed. */
const resultOf = (count: number, previous: string): string => (count % 5 === 0 ? '' : `${count} ${previous}`);

/** Counts the messages, and answers each with its number and the message before it. */
export function relay(): Service {
  let state = { count: 0, last: '' };
  return {
    execute({ message }) {
      const result = resultOf(state.count + 1, state.last);
      state = { count: state.count + 1, last: hex(message) };
      return result ? Buffer.from(result) : undefined;
    },
    snapshot: () => Buffer.from(JSON.stringify(state)),
    restore: (snapshot) => void (state = JSON.parse(asBuffer(snapshot).toString())),
    query: () => state,
  };
}

interface Step {
  readonly height: number;
  readonly client: number;
  readonly message: string;
  readonly result: string;
}

/** Works out from the log alone what `relay` must have said, and holds receipts and reads against that. */
export class Model {
  /** How many results and reads were compared. */
  readonly checked = { results: 0, queries: 0, followed: 0 };
  private readonly steps: Step[] = [];
  private readonly failures: unknown[] = [];
  private readonly following = new AbortController();
  private followedHeight = Infinity;
  private openReads = 0;

  constructor(private readonly simulation: Simulation) {
    simulation.deliveries$.subscribe((batch) => {
      for (const { client, message } of batch) {
        const result = resultOf(this.steps.length + 1, this.steps.at(-1)?.message ?? '');
        this.steps.push({ height: batch.height, client, message: hex(message), result });
      }
    });
  }

  /** Starts a query for the highest height that any correct client holds a receipt for. */
  query(reader: Reader): void {
    const atLeast = Math.max(0, ...this.correctClients.map(({ receipts }) => receipts.at(-1)?.height ?? 0));
    this.track(
      reader.query<{ count: number; last: string }>({}, { atLeast }).then(({ height, state }) => {
        const missed = this.steps[state.count];
        assert.ok(
          height >= atLeast && !(missed?.height <= height),
          `a read at height ${height} misses a write`,
        );
        assert.ok(state.count <= this.steps.length, 'a read shows writes that nobody made');
        assert.equal(state.last, this.steps[state.count - 1]?.message ?? '', 'a read shows a false state');
        this.checked.queries++;
      }),
    );
  }

  /** Follows the log up to what is delivered by now. It resumes once from a cursor, and may find the log pruned. */
  follow(reader: Reader): void {
    const end = this.steps.length;
    const lastHeight = this.steps[end - 1]?.height ?? 0;
    let [next, after]: [number, string | undefined] = [-1, undefined];
    const readUpTo = async (limit: number): Promise<void> => {
      for await (const { height, client, message, result, cursor } of reader.follow({
        after,
        signal: this.following.signal,
      })) {
        if (next < 0) next = this.steps.findIndex((step) => step.height === height);
        const step = { height, client, message: hex(message), result: asBuffer(result).toString() };
        assert.deepEqual(step, this.steps[next++], 'a reader follows a false log');
        this.checked.followed++;
        after = cursor;
        if (next >= limit) return;
      }
    };
    if (end === 0) return;
    this.followedHeight = lastHeight;
    this.track(
      readUpTo(end / 2)
        .then(() => (next < end ? readUpTo(end) : undefined))
        .catch((error) => (error.code === 'PRUNED' ? undefined : Promise.reject(error))),
    );
  }

  /** Once the faults are over: every read finishes, and every receipt's results are the model's. */
  async conclude(): Promise<void> {
    const { simulation } = this;
    const hasPrunedTheEnd = ({ isCorrect, running }: Simulation['servers'][number]): boolean =>
      isCorrect && (running?.status().oldestHeight ?? 0) > this.followedHeight;
    await simulation.runUntil(() => {
      // A reader that finds the end of the log pruned rightly waits for more.
      if (simulation.servers.some(hasPrunedTheEnd)) this.following.abort();
      return this.openReads === 0;
    });
    if (this.failures.length > 0) throw this.failures[0];
    for (const { id, name, receipts } of this.correctClients) {
      const own = this.steps.filter(({ client }) => client === id);
      // A crash can repeat a receipt, and then it has the same delivery id.
      const once = receipts.filter(({ delivery }, i) => delivery !== receipts[i - 1]?.delivery);
      const texts = ({ results }: Receipt): string[] => results!.map((result) => asBuffer(result).toString());
      assert.deepEqual(
        once.flatMap(texts),
        own.map(({ result }) => result),
        `${name} holds false results`,
      );
      receipts.forEach((receipt) =>
        assert.deepEqual(texts(receipt), texts(once.find(({ delivery }) => delivery === receipt.delivery)!)),
      );
      this.checked.results += own.length;
    }
    const drifted = this.simulation.servers.find(
      ({ isCorrect, running }) => isCorrect && running?.status().diverged,
    );
    assert.ok(!drifted, `${drifted?.name} is correct, and thinks that it has diverged`);
  }

  private get correctClients(): SimulatedClient[] {
    return this.simulation.clients.filter(({ isCorrect }) => isCorrect);
  }

  private track(read: Promise<void>): void {
    this.openReads++;
    void read.catch((error) => this.failures.push(error)).finally(() => this.openReads--);
  }
}
