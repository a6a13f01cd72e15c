import { readClusterFile } from '../../nodes/cluster-file.js';
import { brokerStates, serverStates } from '../../nodes/cluster-status.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { formatAddress } from '../../transport/addresses.js';
import { print } from '../output.js';

const DRIFTS = {
  outvoted: 'DIVERGED: a quorum agrees on another state',
  noQuorum: 'DIVERGED: no quorum agrees on a state',
};

export async function status(flags: { cluster: string; json?: boolean }): Promise<void> {
  const membership = await readClusterFile(flags.cluster);
  const reader = await ServerReader.open(membership);
  const [servers, brokers] = await Promise.all([serverStates(reader, membership), brokerStates(membership)]);
  await reader.close();
  if (flags.json) return print(JSON.stringify({ servers, brokers }));

  for (const { index, up, cause, height, digest, view, leader, clients, drift } of servers) {
    const state = up
      ? `up    height ${height}  digest ${digest!.slice(0, 16)}  view ${view}  leader ${leader}  clients ${clients}${drift ? `  ${DRIFTS[drift]}` : ''}`
      : `down  ${cause}`;
    await print(`server-${index}  ${formatAddress(membership.servers[index].address)}  ${state}`);
  }
  for (const { index, up, cause } of brokers) {
    await print(
      `broker-${index}  ${formatAddress(membership.brokers[index].address)}  ${up ? 'up' : `down  ${cause}`}`,
    );
  }
}
