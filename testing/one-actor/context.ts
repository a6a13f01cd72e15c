import { NEVER } from 'rxjs';
import { type BrokerContext, type BrokerTuning, submissionContext } from '../../actors/broker/context.js';
import type { ClientContext } from '../../actors/client/context.js';
import { Progress } from '../../actors/client/state/progress.js';
import type { Decision, Ordering } from '../../actors/ordering/port.js';
import type { Runtime } from '../../actors/runtime/runtime.js';
import { finishTask } from '../../actors/runtime/task.js';
import { type ServerContext, serverContext } from '../../actors/server/context.js';
import { recover } from '../../actors/server/state/recovery.js';
import { type Application, logOnly, type Service } from '../../actors/server/support/application.js';
import { SharedWorkers } from '../../actors/verifier/shared-workers.js';
import { inlineVerifier } from '../../actors/verifier/verifier.js';
import { asApplication } from '../../nodes/applications.js';
import { DEFAULT_PATIENCE_MS } from '../../nodes/client.js';
import { EMPTY } from '../../protocol/bytes.js';
import { DEFAULT_CHECKPOINT_BYTES } from '../../protocol/membership.js';
import { memoryJournal, memoryStore } from '../../storage/memory-store.js';
import { assignmentOf, bindingOf, committee, seedOf, signerOf } from './keys.js';

/** What a broker, server 0 and client 0 offer their actors, all in one. */
export type TestContext = BrokerContext & ServerContext & ClientContext;

/** The node around an actor under test. */
export interface TestActorOptions {
  /** Decides what `self.randomBytes` gives. */
  readonly seed?: number;
  /** A broker's tuning. */
  readonly tuning?: Partial<BrokerTuning>;
  /** A server's application. */
  readonly application?: Application | Service;
  /** How many clients have signed up, from id 0 on. By default 16. */
  readonly clients?: number;
  /** Takes the place of parts of the context. */
  readonly context?: Partial<Omit<TestContext, 'own'>>;
}

/** Decides each payload as it is submitted. */
function instantOrdering(): Ordering {
  const decisions: Decision[] = [];
  return {
    submit: (payload) => void decisions.push({ index: decisions.length + 1, payloads: [payload] }),
    decided$: NEVER,
    read: (index) => decisions[index - 1],
    snapshot: () => EMPTY,
    jump: (index) => void (decisions.length = Math.max(decisions.length, index)),
    prune(index) {
      for (let slot = 0; slot < index; slot++) delete decisions[slot];
    },
    status: () => ({ view: 0, leader: 0 }),
  };
}

export function testContext(runtime: Runtime, options: TestActorOptions): TestContext {
  const { tuning, application = logOnly(), clients = 16 } = options;
  const { accounts, environment } = runtime;
  const [signer, store, verifier] = [signerOf(0), memoryStore(), inlineVerifier(committee.crypto)];

  const state = finishTask(
    recover(
      { store, application: asApplication(application), checkpointBytes: DEFAULT_CHECKPOINT_BYTES },
      environment.randomBytes,
    ),
  );
  for (let id = 0; id < clients; id++) state.ledger.directory.rank(signerOf(id));
  if (clients > 0) state.ledger.deduplication.reserve(clients);
  const workers = new SharedWorkers(verifier, runtime, committee.crypto, seedOf(0));
  const server = serverContext(
    { committee, me: 0, signer, store, accounts, workers, retentionBytes: Infinity },
    state,
    instantOrdering(),
  );

  const broker = submissionContext(committee, accounts, tuning);
  const progress = new Progress(memoryJournal());
  if (clients > 0) void progress.assign(assignmentOf(0));
  return {
    ...server,
    ...broker,
    verifier,
    v1Sessions: new Set(),
    bindingOf,
    hostOf: () => undefined,
    progress,
    makeShare: async (statement) => signer.multiSign(statement),
    turn: { take: async () => {}, end: () => {} },
    brokerCount: 2,
    firstBroker: 0,
    patienceMs: DEFAULT_PATIENCE_MS,
    ...options.context,
    own: { ...server.own, ...broker.own, assignment: progress, bursts: progress },
  };
}
