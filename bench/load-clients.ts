import { randomBytes } from 'node:crypto';
import { ShardCollector } from '../protocol/committee.js';
import { realCrypto } from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';
import { type Assignment, assignmentTree } from '../protocol/sign-up.js';
import {
  assignmentStatement,
  introductionStatement,
  reductionStatement,
  submissionStatement,
} from '../protocol/statements.js';
import { replyFormat, requestFormat } from '../protocol/wire.js';
import type { BrokerLink } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import { offer } from './load.js';
import type { Population } from './population.js';
import type { Testbed } from './testbed.js';

const WAIT_MS = 300;
const ROUND_MS = 120_000;
const DIALS_AT_ONCE = 256;

/** The certificates that these clients would have from signing up. The benchmark holds the servers' keys. */
function assignments({ committee, keys }: Testbed, people: Population, clients: number): Assignment[] {
  const servers = keys.serverSeeds.slice(0, committee.plurality).map((seed) => realCrypto.signer(seed));
  const all: Assignment[] = [];
  while (all.length < clients) {
    const ids = new Uint32Array(Math.min(LIMITS.signUpsPerBatch, clients - all.length)).map(
      (_, i) => all.length + i,
    );
    const tree = assignmentTree(
      ids,
      Array.from(ids, (id) => people.keysOf(id)),
    );
    const signed = assignmentStatement(committee.epoch.id, tree.root);
    const shards = new ShardCollector(committee, signed, committee.plurality);
    const certificate = servers.map((server, index) => shards.add(index, server.multiSign(signed))).at(-1)!;
    ids.forEach((id, index) =>
      all.push({ id, ...people.keysOf(id), count: ids.length, index, path: tree.path(index), certificate }),
    );
  }
  return all;
}

/** Clients with a UDP session each. They sign everything that real ones do, and check nothing. */
export class LoadClients {
  private readonly clients: { link: BrokerLink; binding: Buffer; submission?: Buffer; done?: () => void }[] =
    [];
  private readonly shares = new Map<number, { made: Buffer[]; next: Generator<Buffer, never> }>();
  private rounds = 0;

  constructor(
    private readonly testbed: Testbed,
    private readonly people: Population,
  ) {}

  async open(count: number): Promise<void> {
    const { membership } = this.testbed;
    const transport = socketTransport();
    const dial = (id: number): Promise<void> =>
      new Promise((opened) => {
        const link = transport.dial(membership.brokers[0].address, { membership });
        link.events$.subscribe((event) => {
          if (event.type === 'received') return this.answer(id, event.bytes);
          this.clients[id] = { link, binding: event.binding };
          opened();
        });
      });
    await offer([...new Array(count).keys()], { window: DIALS_AT_ONCE }, dial);
  }

  /** Signs so many messages a client. The result has each client broadcast its own back to back, and gives the latencies. */
  prepare(rounds: number): () => Promise<number[]> {
    const submissions = Array.from({ length: rounds }, () => this.signRound());
    return async () => {
      const latenciesMs: number[] = [];
      const broadcastAll = async (id: number): Promise<void> => {
        for (const round of submissions) {
          const startMs = performance.now();
          await new Promise<void>((done) => {
            Object.assign(this.clients[id], { submission: round[id], done });
            this.clients[id].link.send(round[id]);
          });
          latenciesMs.push(performance.now() - startMs);
        }
      };
      await offer([...this.clients.keys()], { window: Infinity, stallMs: rounds * ROUND_MS }, broadcastAll);
      return latenciesMs;
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.clients.map(({ link }) => link.close()));
  }

  private signRound(): Buffer[] {
    const { people, clients } = this;
    const { clusterId } = this.testbed.committee;
    const sequence = this.rounds++;
    const assigned = sequence === 0 ? assignments(this.testbed, people, clients.length) : undefined;
    return clients.map(({ binding }, id) => {
      const entry = { parity: sequence % 2 === 0, burst: false, payload: randomBytes(8) };
      const signature = people.sign(id, submissionStatement(clusterId, id, sequence, entry));
      const introduction = assigned
        ? {
            assignment: assigned[id],
            signature: people.sign(id, introductionStatement(clusterId, id, binding)),
          }
        : null;
      return requestFormat.encode({
        type: 'submit',
        sequence,
        entry,
        signature,
        introduction,
        legitimacy: null,
        wantsOutcome: true,
      });
    });
  }

  private answer(id: number, bytes: Buffer): void {
    const { link, submission, done } = this.clients[id];
    const reply = replyFormat.decode(bytes);
    if (reply?.type === 'complete') done?.();
    if (reply?.type === 'wait') setTimeout(() => link.send(submission!), WAIT_MS);
    if (reply?.type !== 'include') return;
    const { proposal, index, root, sequence } = reply;
    if (!this.shares.has(proposal)) {
      this.shares.delete(proposal - LIMITS.batchesInFlightPerBroker);
      this.shares.set(proposal, {
        made: [],
        next: this.people.shares(reductionStatement(this.testbed.committee.clusterId, root, sequence)),
      });
    }
    const { made, next } = this.shares.get(proposal)!;
    while (made.length <= id) made.push(next.next().value);
    link.send(requestFormat.encode({ type: 'reduce', proposal, index, share: made[id] }));
  }
}
