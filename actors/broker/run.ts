import type { Committee } from '../../protocol/committee.js';
import type { Links } from '../../transport/ports.js';
import { receiveFromPeers, sendToPeers } from '../messages.js';
import { type Composition, runWiring, type Wired } from '../runtime/run-wiring.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Port } from '../runtime/wiring-types.js';
import { Wiring } from '../runtime/wiring.js';
import type { Verifier } from '../verifier/verifier.js';
import {
  type BrokerContext,
  type BrokerTuning,
  submissionContext,
  type SubmissionContext,
} from './context.js';
import type { Completed, Distilled } from './messages.js';
import type { Desk } from './support/desk.js';
import { additions, type BrokerActors, type BrokerPorts, brokerSubmission, brokerWiring } from './wiring.js';

export interface BrokerSetting extends Composition<BrokerContext, BrokerActors> {
  readonly committee: Committee;
  readonly links: Links;
  readonly desk: Desk;
  readonly verifier: Verifier;
  readonly tuning?: Partial<BrokerTuning>;
}

function serversPort(runtime: Runtime, links: Links): BrokerPorts['servers'] {
  return {
    gives$: receiveFromPeers(runtime, links),
    takes: { send: (message) => sendToPeers(links, message, runtime.accounts) },
  };
}

/** Runs a broker's wiring between its links and its desk, for one epoch. */
export function runBroker(runtime: Runtime, setting: BrokerSetting): Wired {
  const { committee, links, desk, verifier } = setting;
  const { gateway, v1Sessions } = desk;
  const context: BrokerContext = {
    ...submissionContext(committee, runtime.accounts, setting.tuning),
    verifier,
    v1Sessions,
    hostOf: (session) => gateway.hostOf?.(session),
    bindingOf: (session) => gateway.bindingOf(session),
  };
  const ports = { clients: desk.port, servers: serversPort(runtime, links) };
  return runWiring(runtime, brokerWiring, { context, ports, additions }, setting);
}

/** Runs only the half of a broker that faces the servers: distilled batches in, certificates out. */
export function runSubmission(
  runtime: Runtime,
  { committee, links }: Pick<BrokerSetting, 'committee' | 'links'>,
  owner: Port<Completed, Distilled>,
): void {
  const wiring = Wiring.of<SubmissionContext, { owner: typeof owner }>('owner')
    .with(brokerSubmission)
    .connect('owner', 'distilled', 'witness-collector')
    .connect('completion', 'completed', 'owner');
  const ports = { owner, servers: serversPort(runtime, links) };
  runWiring(runtime, wiring, { context: submissionContext(committee, runtime.accounts), ports });
}
