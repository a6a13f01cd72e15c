// Delivers one log with the production actors on some workers, and holds the outcome to a plain sequential model.
import assert from 'node:assert/strict';
import { merge } from 'rxjs';
import { connect } from '../../actors/runtime/actor.js';
import { awaitTask, finishTask } from '../../actors/runtime/task.js';
import { checkpointer } from '../../actors/server/checkpointer.js';
import { serverContext } from '../../actors/server/context.js';
import { deliverer } from '../../actors/server/deliverer.js';
import { retriever } from '../../actors/server/retriever.js';
import { DEDUPLICATION_ROW_BYTES } from '../../actors/server/state/deduplication.js';
import { LAST_RESULT_ROW_BYTES } from '../../actors/server/state/last-results.js';
import { recover } from '../../actors/server/state/recovery.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import { CHUNK_ROWS } from '../../actors/server/support/manifest.js';
import { SharedWorkers } from '../../actors/verifier/shared-workers.js';
import { inlineVerifier } from '../../actors/verifier/verifier.js';
import { encodeBatch, packStragglers, sealBatch } from '../../protocol/batch.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { packEntry, toColumns } from '../../protocol/entry.js';
import { outcomesFormat } from '../../protocol/outcomes.js';
import { NO_ROOT, witnessFormat } from '../../protocol/witness.js';
import { memoryStore } from '../../storage/memory-store.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { Random } from '../../testing/world/random.js';
import { signUps } from '../safety/batches.js';
import { Cast } from '../safety/cast.js';

export const CLIENTS = CHUNK_ROWS + 500;
const TEXTS = [
  '',
  '\0',
  'a',
  'b',
  'x'.repeat(8),
  'y'.repeat(8),
  'x'.repeat(9),
  'x'.repeat(27),
  'x'.repeat(28),
];

/** Stretches of plain entries, which the kernel takes, between odd ones. Ids are few, so they meet again. */
function drawRows(random, round) {
  const [first, stride] = [random.pick([0, 0, CHUNK_ROWS - 150, CLIENTS - 400]), random.pick([1, 1, 3, 40])];
  const [oddness, usual] = [random.pick([0, 0.02, 0.5]), random.pick(TEXTS.slice(2, 6))];
  const ids = Array.from({ length: random.pick([1, 9, 300, 300, 1100]) }, (_, i) => first + i * stride);
  const hasBursts = random.chance(0.2);
  return ids
    .filter((id, i) => id < CLIENTS && (i === 0 || !random.chance(oddness)))
    .map((id) => {
      if (!random.chance(oddness)) return { id, parity: round % 3 === 0, texts: [usual] };
      const texts = Array.from({ length: hasBursts ? random.between(1, 3) : 1 }, () => random.pick(TEXTS));
      const own = random.chance(0.5) ? random.pick([0, round, round + 2, 2 ** 32 + round]) : undefined;
      return { id, parity: random.chance(0.5), texts, own };
    });
}

function seal(rows, sequence, expiry, nonce) {
  const entries = toColumns(
    Uint32Array.from(rows, ({ id }) => id),
    rows.map(({ parity, texts }) =>
      packEntry(
        parity,
        texts.map((text) => Buffer.from(text)),
      ),
    ),
  );
  const stragglers = rows.flatMap(({ own }, index) =>
    own === undefined ? [] : { index, sequence: own, signature: Buffer.alloc(64) },
  );
  const multiSignature = stragglers.length < rows.length ? Buffer.alloc(96) : null;
  const body = encodeBatch({ entries, sequence, multiSignature, stragglers: packStragglers(stragglers) });
  const bytes = sealBatch({ kind: 'messages', expiry, body }, nonce);
  return {
    rows,
    sequence,
    bytes,
    witness: { kind: 'messages', digest: hash(bytes), root: NO_ROOT, expiry, shards: [] },
  };
}

/** Decisions of batches, some of which are ordered twice, have expired, or are sign-ups. */
export function drawLog(seed) {
  const random = new Random(`log ${seed}`);
  const batches = [];
  function drawBatch() {
    const round = batches.length;
    if (round > 0 && random.chance(0.1)) return random.pick(batches);
    const expiry = random.chance(0.15) ? round + random.between(0, 1) : 999;
    if (random.chance(0.05)) return (batches[round] = signUps([cheapCrypto.signer(Buffer.from(`${round}`))]));
    const rows = round > 0 && random.chance(0.2) ? random.pick(batches).rows : undefined;
    const sequence = Math.max(0, round - random.pick([0, 0, 0, 3]));
    return (batches[round] = seal(rows ?? drawRows(random, round), sequence, expiry, random.bytes(16)));
  }
  const decisions = Array.from({ length: 8 }, () =>
    Array.from({ length: random.pick([0, 1, 1, 2, 4]) }, drawBatch),
  );
  return { decisions, hasResults: random.chance(0.5), checkpointAt: random.between(1, 6) };
}

const witnessOf = (batch) => batch.witness ?? { ...batch, shards: [] };

/** For each height, the messages delivered and each entry's fate and number. */
function model({ decisions }) {
  const [last, seen, heights] = [new Map(), new Set(), []];
  for (const batch of decisions.flat()) {
    if (seen.has(batch) || seen.size >= witnessOf(batch).expiry) continue;
    seen.add(batch);
    if (!batch.rows) continue;
    const messages = [];
    const fates = batch.rows.map(({ id, parity, texts, own = batch.sequence }) => {
      const [entry, before] = [JSON.stringify([parity, texts]), last.get(id)];
      if (before?.entry === entry) return `repeat ${before.sequence}`;
      if (own <= before?.sequence) return 'refused 0';
      last.set(id, { entry, sequence: own });
      messages.push(...texts.map((text) => `${id}:${text}`));
      return `delivered ${own}`;
    });
    heights.push({ messages, fates });
  }
  return heights;
}

function counter(hasResults) {
  let count = 0;
  return {
    apply(batch, _, { answer }) {
      for (let i = 0; i < batch.count; i++)
        if (++count && hasResults) answer(i, Buffer.alloc(count % 6, count));
    },
    snapshot: () => Buffer.from(`${count}`),
    restore: (snapshot) => void (count = Number(Buffer.from(snapshot))),
  };
}

/** Starts from what the store holds, and runs to the end of the log. */
async function deliver({ decisions, hasResults, checkpointAt }, verifier, store) {
  const runtime = new Runtime('server');
  const workers = new SharedWorkers(verifier, runtime, cheapCrypto, EMPTY);
  const { crew } = workers;
  const state = await awaitTask(
    recover(
      { store, application: counter(hasResults), checkpointBytes: 0 },
      (length) => Buffer.alloc(length),
      crew,
    ),
  );
  const { ledger, checkpoints } = state;
  if (!state.checkpoint) {
    ledger.directory.reserve((ledger.directory.size = CLIENTS));
    ledger.deduplication.reserve(CLIENTS);
    for (let id = 0; id < CLIENTS; id++) ledger.directory.signingKeys.rows(id).writeUInt32LE(id + 1);
    // So that a checkpoint falls due after a few batches.
    const rowBytes = DEDUPLICATION_ROW_BYTES + (hasResults ? LAST_RESULT_ROW_BYTES : 0);
    ledger.workBytes = 8 * rowBytes * CLIENTS - 20_000 * checkpointAt;
  }
  const ordering = {
    read: (index) =>
      decisions[index - 1] && {
        index,
        payloads: decisions[index - 1].map((one) => witnessFormat.encode(witnessOf(one))),
      },
    snapshot: () => EMPTY,
  };
  for (const { bytes } of decisions.flat()) state.shelf.hold(hash(bytes), bytes, 0, 0);
  const given = { committee: new Cast().committee, me: 0, store, workers, accounts: runtime.accounts };
  const context = serverContext(given, state, ordering);
  const [retrieving, delivering, writing] = [retriever, deliverer, checkpointer].map((actor) =>
    runtime.spawn(actor(context)),
  );
  connect(retrieving.emits('ordered'), delivering);
  connect(delivering.emits('applied'), retrieving);
  connect(delivering.emits('captured'), writing);
  connect(writing.emits('checkpointed'), delivering);

  const delivered = [];
  let isWriting = false;
  const events = ['applied', 'delivered', 'captured'].map((type) => delivering.emits(type));
  const done = new Promise((resolve) =>
    merge(...events, writing.emits('checkpointed')).subscribe((message) => {
      if (message.type === 'delivered') delivered.push(message);
      if (message.type === 'captured' || message.type === 'checkpointed')
        isWriting = message.type === 'captured';
      if (message.type === 'applied') appliedIndex = ledger.index;
      const isDurable = delivered.length === ledger.position - (state.checkpoint?.position ?? 0);
      if (appliedIndex === decisions.length && isDurable && !isWriting) resolve(undefined);
    }),
  );
  let appliedIndex = ledger.index;
  const failure = appliedIndex < decisions.length && (await Promise.race([done, runtime.ended]));
  runtime.stop();
  if (failure) throw failure;
  const tables = finishTask(ledger.capture());
  return {
    delivered,
    checkpoints: checkpoints.list,
    end: [ledger.digest, ledger.lastResults.digest, tables.deduplication.map(({ digest }) => digest)],
  };
}

/** Returns how many checkpoints the log had. */
export async function assertSameOnWorkers(log, verifier) {
  const store = memoryStore();
  const plain = await deliver(log, inlineVerifier(cheapCrypto), memoryStore());
  const parallel = await deliver(log, verifier, store);
  const heights = parallel.delivered
    .filter(({ batch }) => batch)
    .map(({ batch, record }) => ({
      messages: Array.from(batch, ({ client, message }) => `${client}:${Buffer.from(message)}`),
      fates: outcomesFormat
        .decode(record.outcome)
        .runs.flatMap(({ end, fate, sequence }, i, runs) =>
          Array(end - (runs[i - 1]?.end ?? 0)).fill(`${fate} ${sequence}`),
        ),
    }));
  assert.deepEqual(heights, model(log));
  const bytesOf = ({ delivered, checkpoints, end }) => [
    delivered.map(({ record }) => record),
    checkpoints,
    end,
  ];
  assert.deepEqual(bytesOf(parallel), bytesOf(plain));
  // The rest of the log, applied to a checkpoint that was written while it was first delivered.
  assert.deepEqual((await deliver(log, verifier, store)).end, plain.end);
  return parallel.checkpoints.length;
}
