/** The application that campaigns run, and a sequential model that its results and reads must match. */
import assert from 'node:assert/strict';
import type { Service } from '../actors/server/support/application.js';
import { versionUnder } from '../nodes/applications.js';
import type { Followed, Reader } from '../nodes/reader.js';
import { lineageOf } from '../protocol/membership.js';
import { asBuffer, hex } from '../protocol/bytes.js';
import type { Receipt } from '../protocol/receipt.js';
import type { SimulatedClient } from './simulated-client.js';
import type { Simulation } from './simulation.js';

interface State {
  readonly count: number;
  readonly last: string;
  /** The versions that it has been migrated to, each after a space. */
  readonly moves: string;
}

/** Both the result and the state depend on every message before. Some results are long enough to be hashed. */
function resultAfter({ count, last, moves }: State, version: number): string {
  if (version > 1) return `${count + 1} ${last} v${version}${moves}`;
  return (count + 1) % 5 === 0 ? '' : `${count + 1} ${last}`;
}

const movesUpTo = (version: number): string => (version === 1 ? '' : `${movesUpTo(version - 1)} ${version}`);

/** Counts the messages, and answers each with its number and the message before it. Later versions say which they are. */
export function relay(version: number): Service {
  let state: State = { count: 0, last: '', moves: '' };
  const read = (snapshot: Uint8Array): State => JSON.parse(asBuffer(snapshot).toString());
  const write = (written: State): Buffer => Buffer.from(JSON.stringify(written));
  return {
    version,
    execute({ message }) {
      const result = resultAfter(state, version);
      state = { ...state, count: state.count + 1, last: hex(message) };
      return result ? Buffer.from(result) : undefined;
    },
    migrate: (snapshot) => write({ ...read(snapshot), moves: `${read(snapshot).moves} ${version}` }),
    snapshot: () => write(state),
    restore: (snapshot) => void (state = read(snapshot)),
    query: () => state,
  };
}

interface Step {
  readonly height: number;
  readonly client: number;
  readonly message: string;
}

/** Works out from the log alone what `relay` must have said, and holds receipts and reads against that. */
export class Model {
  /** How many results and reads were compared. */
  readonly checked = { results: 0, queries: 0, followed: 0 };
  private readonly steps: Step[] = [];
  private readonly failures: unknown[] = [];
  /** They wait for the end, when it is known where each epoch began. */
  private readonly lateChecks: (() => void)[] = [];
  private readonly following = new AbortController();
  private followedHeight = Infinity;
  private followedThroughout = Infinity;
  private openReads = 0;

  constructor(private readonly simulation: Simulation) {
    simulation.deliveries$.subscribe((batch) => {
      for (const { client, message } of batch)
        this.steps.push({ height: batch.height, client, message: hex(message) });
    });
  }

  /** Starts a query for the highest height that any correct client holds a receipt for. */
  query(reader: Reader): void {
    const atLeast = Math.max(0, ...this.correctClients.map(({ receipts }) => receipts.at(-1)?.height ?? 0));
    this.track(
      reader.query<State>({}, { atLeast }).then(({ height, state }) => {
        const missed = this.steps[state.count];
        assert.ok(
          height >= atLeast && !(missed?.height <= height),
          `a read at height ${height} misses a write`,
        );
        assert.ok(state.count <= this.steps.length, 'a read shows writes that nobody made');
        assert.equal(state.last, this.steps[state.count - 1]?.message ?? '', 'a read shows a false state');
        this.lateChecks.push(() => {
          // A migration takes no height.
          const [least, most] = [height, height + 1].map((at) => movesUpTo(this.versionAt(at)));
          assert.ok(
            state.moves.startsWith(least) && most.startsWith(state.moves),
            `a read at height ${height} shows another version's state`,
          );
        });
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
      for await (const followed of reader.follow({
        after,
        signal: this.following.signal,
      })) {
        if (next < 0) next = this.steps.findIndex((step) => step.height === followed.height);
        this.checkFollowed(followed, next++);
        after = followed.cursor;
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

  /** Follows the log from now on, through all faults. For servers that prune nothing: it must miss no message. */
  followThroughout(reader: Reader): void {
    this.followedThroughout = 0;
    const read = async (): Promise<void> => {
      for await (const followed of reader.follow()) this.checkFollowed(followed, this.followedThroughout++);
    };
    read().catch((error) => this.failures.push(error));
  }

  /** Once the faults are over: every read finishes, and every receipt's results are the model's. */
  async conclude(): Promise<void> {
    const { simulation } = this;
    const hasPrunedTheEnd = ({ isCorrect, running }: Simulation['servers'][number]): boolean =>
      isCorrect && (running?.status().oldestHeight ?? 0) > this.followedHeight;
    await simulation.runUntil(() => {
      // A reader that finds the end of the log pruned rightly waits for more.
      if (simulation.servers.some(hasPrunedTheEnd)) this.following.abort();
      return (
        this.failures.length > 0 || (this.openReads === 0 && this.followedThroughout >= this.steps.length)
      );
    });
    if (this.failures.length > 0) throw this.failures[0];
    for (const check of this.lateChecks.splice(0)) check();
    for (const { id, name, receipts } of this.correctClients) {
      const own = [...this.steps.keys()].filter((place) => this.steps[place].client === id);
      // A crash can repeat a receipt, and then it has the same delivery id.
      const once = receipts.filter(({ delivery }, i) => delivery !== receipts[i - 1]?.delivery);
      const texts = ({ results }: Receipt): string[] => results!.map((result) => asBuffer(result).toString());
      assert.deepEqual(
        once.flatMap(texts),
        own.map((place) => this.resultAt(place)),
        `${name} holds false results`,
      );
      receipts.forEach((receipt) =>
        assert.deepEqual(texts(receipt), texts(once.find(({ delivery }) => delivery === receipt.delivery)!)),
      );
      assert.ok(
        receipts.every((receipt) => simulation.verifies(receipt)),
        `${name} holds a receipt that the last cluster file refuses`,
      );
      this.checked.results += own.length;
    }
    const drifted = this.simulation.servers.find(
      ({ isCorrect, running }) => isCorrect && running?.status().diverged,
    );
    assert.ok(!drifted, `${drifted?.name} is correct, and thinks that it has diverged`);
  }

  private versionAt(height: number): number {
    const { handovers } = lineageOf(this.simulation.membership);
    const terms = handovers.findLast((handover) => handover.height < height)?.next;
    return terms ? Number(versionUnder(terms)) : 1;
  }

  private resultAt(count: number): string {
    const version = this.versionAt(this.steps[count].height);
    return resultAfter(
      { count, last: this.steps[count - 1]?.message ?? '', moves: movesUpTo(version) },
      version,
    );
  }

  private checkFollowed({ height, client, message, result }: Followed, place: number): void {
    assert.deepEqual(
      { height, client, message: hex(message) },
      this.steps[place],
      'a reader follows a false log',
    );
    this.lateChecks.push(() =>
      assert.equal(asBuffer(result).toString(), this.resultAt(place), 'a reader follows false results'),
    );
    this.checked.followed++;
  }

  private get correctClients(): SimulatedClient[] {
    return this.simulation.clients.filter(({ isCorrect }) => isCorrect);
  }

  private track(read: Promise<void>): void {
    this.openReads++;
    void read.catch((error) => this.failures.push(error)).finally(() => this.openReads--);
  }
}
