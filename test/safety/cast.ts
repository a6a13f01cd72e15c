import { deepEqual } from 'node:assert';
import { stopStatement, Views } from '../../actors/ordering/state/views.js';
import { digestOf } from '../../actors/ordering/support/payloads.js';
import * as bftsmart from '../../ordering-bftsmart/support/proofs.js';
import * as hotstuff from '../../ordering-hotstuff/support/blocks.js';
import { bitmapBytes, hash, setBit } from '../../protocol/bytes.js';
import { Committee } from '../../protocol/committee.js';
import { memoryStore } from '../../storage/memory-store.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';

export const value = (...texts) => texts.map((text) => Buffer.from(text));
export const [A, B] = [value('a'), value('b')];

export const signersOf = (count, label = 'server') =>
  Array.from({ length: count }, (_, i) => cheapCrypto.signer(hash(Buffer.from(`${label} ${i}`))));

/** The keys of a committee, and whatever can be signed with them. By default a quorum signs. */
export class Cast {
  constructor(
    readonly signers = signersOf(4),
    readonly committee = new Committee(hash(Buffer.from('safety')), signers, cheapCrypto),
  ) {}

  get quorum() {
    return this.committee.indexes.slice(0, this.committee.quorum);
  }

  certify(signed, by = this.quorum) {
    const signers = Buffer.alloc(bitmapBytes(this.committee.size));
    for (const server of by) setBit(signers, server);
    const shares = by.map((server) => this.signers[server].multiSign(signed));
    return { signers, signature: this.committee.crypto.aggregate(shares) };
  }

  cosign(signed, by = this.quorum) {
    return by.map((server) => ({ server, signature: this.signers[server].sign(signed) }));
  }

  view(view, by = this.quorum) {
    return { view, certificate: view > 0 ? this.certify(stopStatement(this.committee, view - 1), by) : null };
  }

  stop(server, view) {
    const share = this.signers[server].multiSign(stopStatement(this.committee, view));
    return { type: 'stop', ...this.view(view), share };
  }

  /** A BFT-SMaRt WRITE or ACCEPT. */
  vote(server, type, vote) {
    const signature = this.signers[server].sign(bftsmart.voteStatement(this.committee, type, vote));
    return { type, ...vote, signature };
  }

  votes(phase, vote, by = this.quorum) {
    return { ...vote, signatures: this.cosign(bftsmart.voteStatement(this.committee, phase, vote), by) };
  }

  locked(view, index, payloads, by = this.quorum) {
    return { lock: this.votes('write', voteFor(view, index, payloads), by), payloads };
  }

  claim(server, view, lock = bftsmart.NO_ROUND) {
    const signature = this.signers[server].sign(bftsmart.claimStatement(this.committee, view, lock));
    return { server, view: lock.view, index: lock.index, signature };
  }

  /** A HotStuff certificate for a header. */
  qc(header, by = this.quorum) {
    const signed = hotstuff.voteStatement(this.committee, header, hotstuff.hashOf(header));
    return { header, certificate: this.certify(signed, by) };
  }

  /** Certificates for a chain of blocks, one in each of `views`. Only the first block has payloads. */
  chain(views, payloads = A, parent = null) {
    return views.map((view, i) => (parent = this.qc(hotstuff.headerOf(view, parent, i > 0 ? [] : payloads))));
  }

  /** Certificates for seals on top of `parent`, one in each of `views`. */
  seals(views, parent) {
    return views.map((view) => (parent = this.qc(hotstuff.sealOf(view, parent))));
  }

  /** What the voting rules need of a server. Opening the same store again is a restart. */
  context(store = memoryStore(), mayHaveLostVotes = false) {
    const ports = { committee: this.committee, store, mayHaveLostVotes };
    return { ...ports, views: new Views(ports) };
  }
}

export const voteFor = (view, index, payloads) => ({ view, index, digest: digestOf(payloads) });

/** Deep equality that does not mind the classes of decoded records. */
export const assertAlike = deepEqual;
