import type { OrderingBackend } from '../actors/ordering/port.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { type BrokerOptions } from '../nodes/broker.js';
import type { ClusterChange } from '../nodes/cluster.js';
import { type ServerOptions } from '../nodes/server.js';
import { type Parameters } from '../protocol/membership.js';
import type { BrokerAdversary, ServerAdversary } from './adversary.js';

/** The cluster that `simulate` starts, and its faulty nodes. The same options give the same run. */
export interface SimulationOptions extends Partial<Omit<Parameters, 'ordering'>> {
  readonly seed: number;
  readonly ordering?: OrderingBackend;
  readonly servers?: number;
  readonly brokers?: number;
  /** Cheap ones, the default, are forgeable stand-ins with the same algebra. */
  readonly signatures?: 'cheap' | 'real';
  /** If `timed`, signing, checking and hashing keep a correct node busy, as on one core and one worker. */
  readonly computing?: 'free' | 'timed';
  /** With this, servers treat every batch as a long one, and divide its work as among so many workers. */
  readonly workers?: number;
  /** The one-way delay between two nodes, by their names. */
  readonly latencyMs?: (from: string, to: string) => number;
  /** Makes a server's copy in its opening state. Correct servers' copies must agree in results and snapshots. */
  readonly application?: (server: number) => Application | Service;
  /**
   * Whether every other server keeps moving its state through a snapshot into a new copy, which shows state that
   * a snapshot leaves out. By default, for an application with `execute`.
   */
  readonly checkRestores?: boolean;
  readonly server?: Pick<ServerOptions, 'wiring' | 'actors' | 'retentionBytes'>;
  readonly broker?: Pick<BrokerOptions, 'wiring' | 'actors' | 'tuning'>;
  /** By index. The checks leave faulty nodes out. */
  readonly faultyServers?: Readonly<Record<number, ServerAdversary>>;
  readonly faultyBrokers?: Readonly<Record<number, BrokerAdversary>>;
  /** False saves the time and memory of `trace$` and `events`. */
  readonly trace?: boolean;
}

/** What `change` does in a simulation. */
export interface SimulatedChange extends ClusterChange {
  /** By their place among the added ones. */
  readonly faultyServers?: Readonly<Record<number, ServerAdversary>>;
  /** How often it is submitted, if too few servers answer. Once by default. */
  readonly tries?: number;
}
