import {
  array,
  bool,
  bytes,
  fixed,
  type Infer,
  nullable,
  record,
  uint,
  union,
} from '../../protocol/codec.js';
import { type Certificate, certificateShape } from '../../protocol/committee.js';
import { SHARE_BYTES } from '../../protocol/crypto.js';
import type { OfType } from '../runtime/actor.js';
import { ENCODED_PAYLOADS_BYTES, payloadsShape } from './support/payloads.js';

export const PAGE_DECISIONS = 64;
export const NONCE_BYTES = 16;
const PROOF_BYTES = 128 * 1024;

/** A decided value, with the backend's proof that it was decided. */
export const provenFields = { payloads: payloadsShape, proof: bytes(PROOF_BYTES) };
const provenShape = record(provenFields);
export type Proven = Infer<typeof provenShape>;

/** A view, and the timeout certificate that ended the one before. View 0 needs none. */
export const provenViewFields = { view: uint(), certificate: nullable(certificateShape) };
export interface ProvenView {
  readonly view: number;
  readonly certificate: Certificate | null;
}

/** What the shared actors say to each other. A backend appends its own variants. */
export const sharedVariants = {
  forward: { payloads: payloadsShape },
  /** The sender wants to leave `view`: BFT-SMaRt's STOP, HotStuff's timeout. */
  stop: { ...provenViewFields, share: fixed(SHARE_BYTES) },
  status: { ...provenViewFields, index: uint(), wantsReply: bool },
  'fetch-page': { first: uint() },
  page: { first: uint(), decisions: array(provenShape, PAGE_DECISIONS) },
  /** From a server that lost its votes. Once it knows in which views it may have voted, it names the last. */
  recover: { nonce: fixed(NONCE_BYTES), taintedView: nullable(uint()) },
  testimony: {
    nonce: fixed(NONCE_BYTES),
    ...provenViewFields,
    stopped: bool,
    lock: bytes(ENCODED_PAYLOADS_BYTES + PROOF_BYTES),
  },
};
/** These follow a backend's own variants, whose places are part of its format. */
export const pingVariants = {
  ping: { sentMs: uint() },
  /** With how long the sender's disk takes, since a vote waits for that too. */
  pong: { sentMs: uint(), flushMs: uint() },
};
export const sharedWire = union({ ...sharedVariants, ...pingVariants });
export type SharedMessage = Infer<typeof sharedWire>;

/** The messages of some types, as they come from another server. */
export type Heard<M extends { type: string }, T extends M['type']> = OfType<M, T> & { readonly from: number };

export interface Send<M> {
  readonly type: 'send';
  readonly to: readonly number[];
  readonly message: M;
}

/** The log grew, though not yet durably. `keys` names the payloads, and is undefined after a jump. */
export interface Advanced {
  readonly type: 'advanced';
  readonly keys: readonly string[] | undefined;
  readonly payloads?: readonly Buffer[];
}

/** This server entered a view, or may vote again in the one it is in. */
export interface Entered {
  readonly type: 'entered';
}

/**
 * A reminder that a peer can cause at will and that is safe to drop while others of its kind wait. It names
 * this server as its sender, so a full mailbox drops it instead of ending the node.
 */
export interface Nudge {
  readonly from: number;
}

/** This server leads, and has a new request. */
export interface Requested extends Nudge {
  readonly type: 'requested';
}

/** A request waits, so it matters how fast the peers are. */
export interface Waiting extends Nudge {
  readonly type: 'waiting';
}

/** Asks the pacemaker to leave a view. */
export interface Suspected extends Nudge {
  readonly type: 'suspected';
  readonly view: number;
}

/** A peer seems to have decided `index`. */
export interface Ahead {
  readonly type: 'ahead';
  readonly from: number;
  readonly index: number;
}

export interface Connected {
  readonly type: 'connected';
  readonly from: number;
}
