import './protocol/platform.js';

export type {
  Application,
  BatchContext,
  Call,
  Clients,
  Service,
} from './actors/server/support/application.js';
export type { ServerStatus } from './actors/server/reporter.js';
export { type Broker, type BrokerOptions, startBroker } from './nodes/broker.js';
export { approveChange } from './nodes/changes/approval.js';
export { describeChange } from './nodes/changes/description.js';
export { type ChangeOptions, proposeChange } from './nodes/changes/proposal.js';
export { submitChange, type SubmitOptions } from './nodes/changes/submit.js';
export { latestMembership } from './nodes/changes/update.js';
export { type CallOptions, type Client, type ClientOptions, connect, identityKey } from './nodes/client.js';
export { type Cluster, type ClusterChange, type ClusterOptions, startCluster } from './nodes/cluster.js';
export { clusterFileText, readClusterFile } from './nodes/cluster-file.js';
export { newServer } from './nodes/new-cluster.js';
export { type NodeFolder, readNodeFolder } from './nodes/node-folder.js';
export { type Followed, openReader, type Reader, type ReaderOptions } from './nodes/reader.js';
export type { Readiness } from './nodes/readiness.js';
export { formatReceipt, parseReceipt } from './nodes/receipt-line.js';
export { type Server, type ServerOptions, startServer } from './nodes/server.js';
export type { ServerReadiness } from './nodes/server/readiness.js';
export type { DeliveredBatch, Delivery } from './protocol/delivered-batch.js';
export { ChopChopError } from './protocol/errors.js';
export type { Address, Membership } from './protocol/membership.js';
export { explainReceipt, type Receipt, verifyReceipt } from './protocol/receipt.js';
export { isResultTooLarge } from './protocol/results.js';
export type { Journal, Store } from './storage/store.js';
export { memoryTransport } from './transport/memory-transport.js';
export type { Transport } from './transport/ports.js';
