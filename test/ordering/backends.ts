import type { OrderingBackend } from '../../actors/ordering/port.js';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import {
  type OrderingCluster,
  type OrderingClusterOptions,
  type Transmission,
  withOrderingCluster,
} from '../../testing/ordering/cluster.js';

export const BACKENDS = [bftsmart(), hotstuff()];
export const TIMEOUT_MS = 1500;
export const MAX_TIMEOUT_MS = 16 * TIMEOUT_MS;
export const RESEND_MS = TIMEOUT_MS / 3;

export const numbered = (label: string, count: number) =>
  Array.from({ length: count }, (_, i) => `${label} ${i}`);

type Scenario = (cluster: OrderingCluster) => Promise<unknown>;
type Options = Omit<OrderingClusterOptions, 'backend'>;

/** Like `it`, with a fresh cluster. */
export function scenarios(backend: OrderingBackend) {
  return (title: string, ...rest: [Scenario] | [Options, Scenario]) => {
    const [options, scenario] = rest.length === 1 ? [{}, rest[0]] : rest;
    it(title, () => withOrderingCluster({ backend, ...options }, scenario));
  };
}

/** A list that grows with what is sent from now on. */
export function record(cluster: OrderingCluster, isWanted: (sent: Transmission) => boolean = () => true) {
  const recorded: Transmission[] = [];
  cluster.sent$.subscribe((sent) => isWanted(sent) && recorded.push(sent));
  return recorded;
}

export const isProposal = ({ message }: Transmission) =>
  message?.type === 'propose' || message?.type === 'proposal';
export const viewsOf = (cluster: OrderingCluster) =>
  cluster.running.map((server) => cluster.ordering(server).status().view);
