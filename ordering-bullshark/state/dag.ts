import type { OrderingPorts } from '../../actors/ordering/port.js';
import { keyOf } from '../../actors/ordering/support/payloads.js';
import { stored } from '../../actors/ordering/support/stored.js';
import { damaged, load, numberedKey } from '../../storage/store.js';
import {
  type Place,
  type Vertex,
  type VertexCertificate,
  vertexCertificateShape,
  vertexShape,
} from '../messages.js';
import type { Graph } from '../support/commit-rule.js';
import { hashOf } from '../support/statements.js';

const [VERTICES, CERTIFICATES] = ['ordering/bullshark/vertex/', 'ordering/bullshark/certificate/'];
const [vertexFormat, certificateFormat] = [stored(vertexShape), stored(vertexCertificateShape)];
const ALL_KEYS = 2 ** 31 - 1;

const storeKey = (prefix: string, { round, author }: Place): string =>
  numberedKey(`${numberedKey(prefix, round)}/`, author);

/** A vertex with its hashes. */
export interface Hashed extends Vertex {
  readonly digest: Buffer;
  readonly keys: readonly string[];
}

/** A vertex that is part of the DAG. */
export interface CertifiedVertex extends Hashed {
  readonly certificate: VertexCertificate;
}

/** The DAG to read, and of the ways to change it only those named. */
export type DagView<Changes extends keyof Dag = never> = Pick<
  Dag,
  'topRound' | 'size' | 'at' | 'inRound' | 'all' | 'bodyAt' | Changes
>;

/** Hashes a vertex and its payloads, once for all who need that. */
export function hashed({ author, round, links, payloads }: Vertex): Hashed {
  const vertex = { author, round, links, payloads };
  return { ...vertex, digest: hashOf(vertex), keys: payloads.map(keyOf) };
}

/** The certified vertices, and beside them those that this server has only voted for. */
export class Dag implements Graph<CertifiedVertex> {
  topRound = 0;
  /** How many vertices were certified since the start. */
  size = 0;
  private readonly rounds = new Map<number, Map<number, Hashed | CertifiedVertex>>();

  constructor(private readonly store: OrderingPorts['store']) {
    for (const key of store.keys(VERTICES, ALL_KEYS)) this.place(hashed(load(store, key, vertexFormat)!));
    for (const key of store.keys(CERTIFICATES, ALL_KEYS)) {
      const certificate = load(store, key, certificateFormat)!;
      const vertex = this.bodyAt(certificate);
      if (!vertex) throw damaged(`vertex of ${key}`);
      this.placeCertified(vertex, certificate);
    }
  }

  at(place: Place): CertifiedVertex | undefined {
    const vertex = this.bodyAt(place);
    return vertex && 'certificate' in vertex ? (vertex as CertifiedVertex) : undefined;
  }

  inRound(round: number): CertifiedVertex[] {
    return [...(this.rounds.get(round)?.values() ?? [])].filter((vertex) => 'certificate' in vertex);
  }

  /** The certified vertices, earlier rounds first. */
  all(): CertifiedVertex[] {
    return [...this.rounds.keys()].sort((a, b) => a - b).flatMap((round) => this.inRound(round));
  }

  /** Certified or not. */
  bodyAt({ round, author }: Place): Hashed | undefined {
    return this.rounds.get(round)?.get(author);
  }

  /** Stores a vertex until its certificate comes. It never displaces a certified one. */
  keep(vertex: Hashed): void {
    if (this.at(vertex) || this.bodyAt(vertex)?.digest.equals(vertex.digest)) return;
    this.store.put(storeKey(VERTICES, vertex), vertexFormat.encode(vertex));
    this.place(vertex);
  }

  /** The caller has checked the certificate, and that nothing which the vertex links to is missing. */
  add(vertex: Hashed, certificate: VertexCertificate): void {
    this.keep(vertex);
    this.store.put(storeKey(CERTIFICATES, vertex), certificateFormat.encode(certificate));
    this.placeCertified(vertex, certificate);
  }

  remove(place: Place): void {
    if (this.at(place)) this.store.remove(storeKey(CERTIFICATES, place));
    this.store.remove(storeKey(VERTICES, place));
    this.rounds.get(place.round)!.delete(place.author);
  }

  /** Removes the rounds up to this one. */
  prune(lastRound: number): void {
    for (const [round, vertices] of this.rounds) {
      if (round > lastRound) continue;
      for (const vertex of vertices.values()) this.remove(vertex);
      this.rounds.delete(round);
    }
  }

  private place(vertex: Hashed | CertifiedVertex): void {
    if (!this.rounds.has(vertex.round)) this.rounds.set(vertex.round, new Map());
    this.rounds.get(vertex.round)!.set(vertex.author, vertex);
  }

  private placeCertified(vertex: Hashed, certificate: VertexCertificate): void {
    this.place({ ...vertex, certificate });
    this.topRound = Math.max(this.topRound, vertex.round);
    this.size++;
  }
}
