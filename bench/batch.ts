import { randomInt } from 'node:crypto';
import { aggregatePublicKeys, PublicKey } from '@chainsafe/blst';
import { finishTask } from '../actors/runtime/task.js';
import { Deduplication } from '../actors/server/state/deduplication.js';
import { inPlace } from '../actors/verifier/crew.js';
import { jobs, packSignatures } from '../actors/verifier/jobs.js';
import { pooledVerifier } from '../actors/verifier/pooled-verifier.js';
import type { Verifier } from '../actors/verifier/verifier.js';
import { BATCH_LIFETIME, decodeBatch, encodeBatch, NONCE_BYTES, sealBatch } from '../protocol/batch.js';
import { EMPTY, hash } from '../protocol/bytes.js';
import { MULTI_SIGNATURE_BYTES, realCrypto } from '../protocol/crypto.js';
import { entryAt } from '../protocol/entry.js';
import { kernelName, sumKeys } from '../protocol/key-sum.js';
import { rootOf } from '../protocol/leaves.js';
import { LIMITS } from '../protocol/limits.js';
import { submissionStatement } from '../protocol/statements.js';
import { randomEntries, randomGroups, signedParcel } from './load-batches.js';
import { cpuMsOf, demand, medianCpuMs, percentile, type Report } from './measure.js';
import { population } from './population.js';
import type { Figures } from './server.js';

const PAPER_CLIENTS = 257_000_000;
const RUNS = 15;
const RUNS_A_TURN = 5;
const PILE_JOBS = 32;
const SIGNATURES_A_JOB = 512;

const seal = (body: Buffer): Buffer =>
  sealBatch({ kind: 'messages', expiry: BATCH_LIFETIME, body }, Buffer.alloc(NONCE_BYTES));

function bytesPerMessage(): number {
  const ids = new Set<number>();
  while (ids.size < LIMITS.batchEntries) ids.add(randomInt(PAPER_CLIENTS));
  const entries = randomEntries(Uint32Array.from(ids).sort(), 0, {
    messageBytes: 8,
    app: 'log',
    clients: PAPER_CLIENTS,
  });
  const body = encodeBatch({
    entries,
    sequence: 0,
    multiSignature: Buffer.alloc(MULTI_SIGNATURE_BYTES),
    stragglers: EMPTY,
  });
  return seal(body).length / ids.size;
}

/** How much sooner two workers finish a pile of jobs than one does, with nothing else running. */
async function twoWorkerSpeedup(job: (verifier: Verifier) => Promise<unknown>): Promise<number> {
  const verifiers = [1, 2].map((workers) => pooledVerifier(workers));
  async function elapsedMs(verifier: Verifier): Promise<number> {
    const startMs = performance.now();
    await Promise.all(Array.from({ length: PILE_JOBS }, () => job(verifier)));
    return performance.now() - startMs;
  }
  try {
    const speedups: number[] = [];
    while (speedups.length < RUNS_A_TURN)
      speedups.push((await elapsedMs(verifiers[0])) / (await elapsedMs(verifiers[1])));
    return percentile(speedups, 0.5);
  } finally {
    await Promise.all(verifiers.map((verifier) => verifier.close()));
  }
}

/** The steps of one batch on one thread, in CPU time. */
export async function benchBatch({
  clients = 2 ** 20,
  report,
}: {
  clients?: number;
  report?: Report;
}): Promise<Figures> {
  report?.(`Making keys for ${clients} clients`);
  const people = population(clients);
  const [clusterId, multiKeys] = [Buffer.alloc(32), people.multiKeys.pages];
  const groups = randomGroups(clients, Math.min(clients, LIMITS.batchEntries));
  const [ids] = groups;
  const shape = { messageBytes: 8, app: 'log', clients };
  const entries = randomEntries(ids, 0, shape);
  const { body } = signedParcel(people, clusterId, entries, 0, 1);
  const bytes = seal(body);

  report?.('Measuring');
  const keys = Array.from(ids, (id) => PublicKey.fromBytes(people.multiKeys.rows(id)));
  demand(
    sumKeys(multiKeys, ids)!.equals(aggregatePublicKeys(keys).toBytes(false)),
    'the kernel and blst disagree',
  );
  // In turns, so that both meet the same noise. The kernel gets other rows each time, so none is cached.
  let sums = 0;
  const ours = (): void => void sumKeys(multiKeys, groups[sums++ % groups.length]);
  const turns = Array.from({ length: RUNS }, () => ({
    theirs: medianCpuMs(RUNS_A_TURN, () => aggregatePublicKeys(keys)),
    // Some processors run AVX-512 slowly for a few milliseconds after other work.
    first: cpuMsOf(ours),
    ours: medianCpuMs(RUNS_A_TURN, ours),
  }));
  const [aggregateKeysMs, aggregateKeysFromIdleMs, blstAggregateKeysMs] = (
    ['ours', 'first', 'theirs'] as const
  ).map((side) =>
    percentile(
      turns.map((turn) => turn[side]),
      0.5,
    ),
  );

  const signed = Array.from(ids, (id, i) => {
    const statement = submissionStatement(clusterId, id, 0, entryAt(entries, i));
    return { ...people.keysOf(id), statement, signature: people.sign(id, statement) };
  });
  const [classic, slice] = [signed, signed.slice(0, SIGNATURES_A_JOB)].map(packSignatures);
  const table = new Deduplication();
  table.reserve(clients);
  const filterMs = Array.from({ length: groups.length + RUNS }, (_, i) => {
    const sequence = Math.floor(i / groups.length);
    const batch = {
      entries: randomEntries(groups[i % groups.length], sequence, shape),
      sequence,
      multiSignature: null,
      stragglers: EMPTY,
    };
    return cpuMsOf(() => finishTask(table.filter([batch], 0, inPlace)));
  });
  const verify = (): void =>
    demand(
      jobs.batch(realCrypto, { clusterId, bytes, clients, multiKeys }).verdict === 'sound',
      'a good batch was refused',
    );
  return {
    bytesPerMessage: bytesPerMessage(),
    distilledVerifyMs: medianCpuMs(RUNS, verify),
    classicVerifyMs: cpuMsOf(() =>
      demand(jobs.signatures(realCrypto, classic).bad.length === 0, 'a good signature was refused'),
    ),
    aggregateKeysMs,
    aggregateKeysFromIdleMs,
    blstAggregateKeysMs,
    ratio: blstAggregateKeysMs / aggregateKeysMs,
    digestMs: medianCpuMs(RUNS, () => hash(bytes)),
    decodeMs: medianCpuMs(RUNS, () => decodeBatch(body)),
    treeMs: medianCpuMs(RUNS, () => rootOf(entries)),
    deduplicateMs: percentile(filterMs.slice(-RUNS), 0.5),
    twoWorkerBatchSpeedup: await twoWorkerSpeedup((verifier) =>
      verifier.run('batch', { clusterId, bytes, clients, multiKeys }),
    ),
    twoWorkerSignatureSpeedup: await twoWorkerSpeedup((verifier) => verifier.run('signatures', slice)),
    kernel: kernelName(),
  };
}
