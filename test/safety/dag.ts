import { DecidedLog } from '../../actors/ordering/state/decided-log.js';
import { slotProof } from '../../ordering-bullshark/messages.js';
import { Dag, hashed } from '../../ordering-bullshark/state/dag.js';
import { Sequencer } from '../../ordering-bullshark/state/sequencer.js';
import { VotingRules } from '../../ordering-bullshark/state/voting-rules.js';
import { bookmarkIn, protocolOf } from '../../ordering-bullshark/support/protocol.js';
import { slotDigest, slotStatement, voteStatement } from '../../ordering-bullshark/support/statements.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Cast, signersOf, value } from './cast.js';

/** Makes and signs Bullshark's values for any servers. */
export class Weaver {
  constructor(readonly cast = new Cast()) {}

  static of(servers) {
    return new Weaver(new Cast(signersOf(servers)));
  }

  /** By default all servers are its parents, and its one payload is its place, such as `2/1` for server 1 in round 2. */
  vertex(round, author, { parents = undefined, payloads = value(`${round}/${author}`), weak = {} } = {}) {
    const links = this.cast.committee.indexes.map((server) =>
      (parents?.includes(server) ?? true) ? round - 1 : (weak[server] ?? 0),
    );
    return hashed({ author, round, links, payloads });
  }

  /** Every server's vertex in each of these rounds. */
  rounds(first, last, options = {}) {
    const { indexes } = this.cast.committee;
    return Array.from({ length: last - first + 1 }, (_, i) =>
      indexes.map((author) => this.vertex(first + i, author, options)),
    ).flat();
  }

  vote({ author, round, digest }, view = 0, by = author) {
    const vote = { view, author, round, digest };
    return { ...vote, signature: this.cast.signers[by].sign(voteStatement(this.cast.committee, vote)) };
  }

  certificate({ author, round, digest }, by = this.cast.quorum, view = 0) {
    const vote = { view, author, round, digest };
    return { ...vote, signatures: this.cast.cosign(voteStatement(this.cast.committee, vote), by) };
  }

  proof(index, payloads, cursor, by = this.cast.quorum.slice(0, this.cast.committee.plurality)) {
    const signed = slotStatement(this.cast.committee, index, slotDigest(payloads, cursor));
    return slotProof.encode({ cursor, signatures: this.cast.cosign(signed, by) });
  }

  /** The message in which its author shows a vertex. */
  offer(vertex, view = 0) {
    return { type: 'vertex', ...vertex, ...this.vote(vertex, view) };
  }

  page(...vertices) {
    const entries = vertices.map((vertex) => ({ certificate: this.certificate(vertex), body: vertex }));
    return { type: 'vertices', vertices: entries, hasMore: false };
  }

  /** A server's state with no actors. Opening the same store again is a restart. */
  server({ me = 1, store = memoryStore(), mayHaveLostVotes = false, settled = [] } = {}) {
    const log = new DecidedLog(store, bookmarkIn);
    const isSettled = (payload) => settled.includes(`${payload}`);
    const context = { ...this.cast.context(store, mayHaveLostVotes), me, log, isSettled };
    const [dag, rules] = [new Dag(store), new VotingRules(context)];
    const sequencer = new Sequencer(context, dag);
    const add = (...vertices) => vertices.forEach((vertex) => dag.add(vertex, this.certificate(vertex)));
    /** Takes up to so many slots into the log, and gives their payloads. */
    const order = (most = Infinity) => {
      const slots = [];
      while (slots.length < most && sequencer.outlook.slot) {
        const [{ cursor }, payloads] = [sequencer.outlook, [...sequencer.outlook.slot.values()]];
        log.append([{ payloads, proof: this.proof(log.last + 1, payloads, cursor) }]);
        log.durable = log.last;
        slots.push(payloads.join(' '));
      }
      return slots;
    };
    return {
      ...context,
      dag,
      rules,
      sequencer,
      add,
      order,
      protocol: protocolOf(context, rules, dag, sequencer),
    };
  }
}
