import { readClusterFile } from '../../nodes/cluster-file.js';
import { brokerStates, serverStates } from '../../nodes/cluster-status.js';
import { Reader } from '../../nodes/reader.js';
import { formatAddress } from '../../transport/addresses.js';
import { print } from '../output.js';

export async function status(flags: { cluster: string; json?: boolean }): Promise<void> {
  const membership = await readClusterFile(flags.cluster);
  const reader = await Reader.open(membership);
  const [servers, brokers] = await Promise.all([serverStates(reader, membership), brokerStates(membership)]);
  await reader.close();
  if (flags.json) return print(JSON.stringify({ servers, brokers }));

  for (const { index, up, cause, height, digest, view, leader, clients } of servers) {
    const state = up
      ? `up    height ${height}  digest ${digest!.slice(0, 16)}  view ${view}  leader ${leader}  clients ${clients}`
      : `down  ${cause}`;
    await print(`server-${index}  ${formatAddress(membership.servers[index].address)}  ${state}`);
  }
  for (const { index, up, cause } of brokers) {
    await print(
      `broker-${index}  ${formatAddress(membership.brokers[index].address)}  ${up ? 'up' : `down  ${cause}`}`,
    );
  }
}
