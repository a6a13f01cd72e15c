import { setTimeout } from 'node:timers/promises';
import { checkCluster } from '../../nodes/cluster-check.js';
import { readClusterFile } from '../../nodes/cluster-file.js';
import { brokerStates, type NodeState, type ServerState, serverStates } from '../../nodes/cluster-status.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { commandLine } from '../../nodes/text.js';
import { ChopChopError } from '../../protocol/errors.js';
import { epochNumberOf, type Membership } from '../../protocol/membership.js';
import { formatAddress } from '../../transport/addresses.js';
import { note, print } from '../output.js';

const DRIFTS = {
  outvoted: 'DIVERGED: a quorum agrees on another state',
  noQuorum: 'DIVERGED: no quorum agrees on a state',
};

/** Servers that are a moment apart get this long to show that they are ready and agree. */
const [AGREEMENT_MS, ASK_AGAIN_MS] = [3000, 200];

async function printTable(
  membership: Membership,
  servers: ServerState[],
  brokers: NodeState[],
): Promise<void> {
  for (const { index, up, cause, height, digest, view, leader, clients, drift } of servers) {
    const trouble = drift ? DRIFTS[drift] : cause && `NOT READY: ${cause}`;
    const state = up
      ? `up    height ${height}  digest ${digest!.slice(0, 16)}  view ${view}  leader ${leader}  clients ${clients}${trouble ? `  ${trouble}` : ''}`
      : `down  ${cause}`;
    await print(`server-${index}  ${formatAddress(membership.servers[index].address)}  ${state}`);
  }
  for (const { index, up, cause } of brokers) {
    await print(
      `broker-${index}  ${formatAddress(membership.brokers[index].address)}  ${up ? 'up' : `down  ${cause}`}`,
    );
  }
}

export async function status(flags: { cluster: string; json?: boolean; check?: boolean }): Promise<void> {
  const given = await readClusterFile(flags.cluster);
  const reader = await ServerReader.open(given);
  const [first, brokers] = await Promise.all([serverStates(reader), brokerStates(given)]);
  let [{ membership }, rounds] = [reader, [first]];
  const untilMs = performance.now() + AGREEMENT_MS;
  let fault = flags.check ? checkCluster(membership, rounds, brokers) : undefined;
  while (fault?.mayPass && performance.now() < untilMs) {
    await setTimeout(ASK_AGAIN_MS);
    const round = await serverStates(reader);
    [rounds, membership] = [
      reader.membership === membership ? [...rounds, round] : [round],
      reader.membership,
    ];
    fault = checkCluster(membership, rounds, brokers);
  }
  await reader.close();

  const servers = rounds.at(-1)!;
  const verdict = flags.check && { ready: !fault, cause: fault?.cause };
  if (flags.json)
    await print(JSON.stringify({ epoch: epochNumberOf(membership), servers, brokers, ...verdict }));
  else await printTable(membership, servers, brokers);
  if (membership !== given)
    note(
      `The cluster has changed since this file was written. Update it with: ${commandLine('chopchop', 'change', 'update', '--cluster', flags.cluster)}`,
    );
  if (fault) throw new ChopChopError('UNAVAILABLE', `The cluster is not ready. ${fault.cause}`);
}
