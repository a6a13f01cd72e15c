import { randomBytes } from 'node:crypto';
import { filter, firstValueFrom, NEVER, Subject, tap } from 'rxjs';
import type { Parcel } from '../actors/broker/messages.js';
import type { Decision, OrderingBackend } from '../actors/ordering/port.js';
import { tuneHeap } from '../nodes/heap.js';
import { readNodeFolder } from '../nodes/node-folder.js';
import { startServer } from '../nodes/server.js';
import { BATCH_LIFETIME, NONCE_BYTES, sealBatch } from '../protocol/batch.js';
import { EMPTY, hash, hex } from '../protocol/bytes.js';
import { realCrypto } from '../protocol/crypto.js';
import { kernelName } from '../protocol/key-sum.js';
import { LIMITS } from '../protocol/limits.js';
import { witnessStatement } from '../protocol/statements.js';
import { peerFormat, type PeerMessage } from '../protocol/wire.js';
import type { Frame, Links } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import { parcelsOf } from './load-batches.js';
import { besideEd25519, demand, mean, threadMsOf } from './measure.js';
import { population } from './population.js';
import type { Figures } from './server.js';
import { Testbed, type TestbedOptions } from './testbed.js';
import { isRuntime, isWorker, threadCpuMs, threadsSpent, totalOf } from './threads.js';

/** Batches in flight, and of those how many the log has in one decision. */
const [WINDOW, DECISION_BATCHES] = [16, 8];
const ROUNDS = 2;

interface ReplayOptions extends TestbedOptions {
  readonly clients?: number;
  readonly batches?: number;
}

/** One decision of the log, as the frames that a broker would send for it. */
interface Recorded {
  readonly batches: Buffer[];
  readonly orders: Buffer;
  readonly digests: string[];
}

function record({ committee, keys }: Testbed, parcels: Parcel[], position: number): Recorded {
  const signers = keys.serverSeeds.slice(0, committee.plurality).map((seed) => realCrypto.signer(seed));
  const expiry = position + BATCH_LIFETIME;
  const sealed = parcels.map((parcel) => sealBatch({ ...parcel, expiry }, randomBytes(NONCE_BYTES)));
  const orders = parcels.map(({ kind, root }, i) => {
    const witnessed = { kind, digest: hash(sealed[i]), root, expiry };
    const signed = witnessStatement(committee.epoch.id, witnessed);
    const shards = signers.map((signer, server) => ({ server, signature: signer.sign(signed) }));
    return { witness: { ...witnessed, shards }, wantsV1Shard: false };
  });
  return {
    batches: sealed.map((bytes) => peerFormat.encode({ type: 'batch', witness: true, bytes })),
    orders: peerFormat.encode({ type: 'orders', orders }),
    digests: orders.map(({ witness }) => hex(witness.digest)),
  };
}

/** Stands in for the other servers: what is submitted in one turn is decided at once. */
function logPlayer(name: string): OrderingBackend {
  return {
    name,
    start() {
      const [decisions, decided$] = [[] as Decision[], new Subject<number>()];
      const payloads: Buffer[] = [];
      const decide = (): void =>
        decided$.next(decisions.push({ index: decisions.length + 1, payloads: payloads.splice(0) }));
      return {
        submit: (payload) => void (payloads.push(payload) === 1 && setImmediate(decide)),
        decided$,
        read: (index) => decisions[index - 1],
        snapshot: () => EMPTY,
        jump: () => {},
        prune: () => {},
        status: () => ({ view: 0, leader: 0 }),
      };
    },
  };
}

interface Run {
  readonly elapsedMs: number;
  readonly threads: Record<string, number>;
  readonly digest: string;
}

/** The first quarter of the log warms the server up. Times are per batch. */
async function replay(
  testbed: Testbed,
  index: number,
  workers: number,
  log: readonly Recorded[],
): Promise<Run> {
  const { membership } = testbed;
  const [received$, sent$] = [new Subject<Frame>(), new Subject<PeerMessage>()];
  const links: Links = {
    received$,
    connected$: NEVER,
    send: (_, bytes) => sent$.next(peerFormat.decode(bytes)!),
    close: async () => {},
  };
  const server = await startServer({
    ...(await readNodeFolder(testbed.folderOf(`server-${index}`))),
    workers,
    ordering: logPlayer(membership.ordering),
    transport: { ...socketTransport(), links: async () => links },
  });
  const tell = (bytes: Buffer): void => received$.next({ from: membership.servers.length, bytes });

  /** A decision's turn comes once the server has signed for all its batches. */
  async function play(decisions: readonly Recorded[]): Promise<void> {
    const witnessed = new Set<string>();
    let [sent, ordered, completed] = [0, 0, 0];
    function advance(): void {
      while (sent < decisions.length && (sent + 1) * DECISION_BATCHES <= completed + WINDOW)
        decisions[sent++].batches.forEach(tell);
      while (decisions[ordered]?.digests.every((digest) => witnessed.has(digest)))
        tell(decisions[ordered++].orders);
    }
    const done = firstValueFrom(
      sent$.pipe(
        tap((message) => {
          demand(message.type !== 'declined', 'a batch was declined');
          if (message.type === 'witnessShard') witnessed.add(hex(message.digest));
          if (message.type === 'completionShard') completed++;
          setImmediate(advance);
        }),
        filter(() => completed === decisions.length * DECISION_BATCHES),
      ),
    );
    advance();
    await Promise.race([done, server.ended]);
  }

  try {
    const warmUp = Math.floor(log.length / 4);
    await play(log.slice(0, warmUp));
    const [before, startMs, batches] = [
      threadCpuMs(),
      performance.now(),
      (log.length - warmUp) * DECISION_BATCHES,
    ];
    await play(log.slice(warmUp));
    return {
      elapsedMs: (performance.now() - startMs) / batches,
      threads: threadsSpent(before, threadCpuMs(), batches),
      digest: hex(server.status().digest),
    };
  } finally {
    await server.stop();
  }
}

/**
 * Whether the workers' share of a server's work divides: one server alone checks, stores, delivers and certifies a
 * recorded log, on one worker and on two by turns. No link or ordering runs.
 */
export function benchReplay(options: ReplayOptions): Promise<Figures> {
  const { clients = 2 ** 20, batches = 1024, report } = options;
  const entries = Math.min(LIMITS.batchEntries, Math.floor(clients / WINDOW));
  report?.(`Making keys for ${clients} clients`);
  const people = population(clients);
  tuneHeap();
  return Testbed.run({ ...options, servers: 2 * ROUNDS }, async (testbed) => {
    await testbed.enrol(people, clients);
    report?.(`Signing ${batches} batches of ${entries} messages`);
    const nextParcel = parcelsOf(people, testbed.committee.clusterId, { clients, entries });
    const log = Array.from({ length: Math.ceil(batches / DECISION_BATCHES) }, (_, i) =>
      record(testbed, Array.from({ length: DECISION_BATCHES }, nextParcel), i * DECISION_BATCHES),
    );
    const runs: Run[][] = [[], []];
    const [, yardstick] = await besideEd25519(async () => {
      for (const index of testbed.committee.indexes) {
        report?.(`Replaying on ${index % 2 === 0 ? 'one worker' : 'two workers'}`);
        runs[index % 2].push(await replay(testbed, index, 1 + (index % 2), log));
      }
    }, threadMsOf);
    demand(new Set(runs.flat().map(({ digest }) => digest)).size === 1, 'the outcome depends on the workers');

    const [one, two] = runs.map((some) => (of: (run: Run) => number) => mean(some.map(of)));
    const busiest =
      (test: (name: string) => boolean) =>
      ({ threads }: Run): number =>
        Math.max(...Object.entries(threads).flatMap(([name, ms]) => (test(name) ? ms : [])));
    const serialCpuMsPerBatch = two(busiest((name) => !isWorker(name)));
    return {
      oneWorkerMsPerBatch: one(({ elapsedMs }) => elapsedMs),
      twoWorkersMsPerBatch: two(({ elapsedMs }) => elapsedMs),
      speedup: one(({ elapsedMs }) => elapsedMs) / two(({ elapsedMs }) => elapsedMs),
      oneWorkerCpuMsPerBatch: one(busiest(isWorker)),
      busierOfTwoWorkersCpuMsPerBatch: two(busiest(isWorker)),
      diskThreadCpuMsPerBatch: two(({ threads }) => threads.disk ?? 0),
      runtimeThreadsCpuMsPerBatch: two(({ threads }) => totalOf(threads, isRuntime)),
      serialCpuMsPerBatch,
      ed25519VerifiesPerCpuSecond: yardstick,
      serialRatio: (1000 * entries) / serialCpuMsPerBatch / yardstick,
      kernel: kernelName(),
    };
  });
}
