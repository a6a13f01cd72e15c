import { map, merge, mergeMap } from 'rxjs';
import type { Committee } from '../../protocol/committee.js';
import type { Metrics } from '../../protocol/observability.js';
import { replyFormat, type Request, requestFormat } from '../../protocol/wire.js';
import type { Gateway, Links, Packet, Session } from '../../transport/ports.js';
import { receiveFromPeers, sendToPeers } from '../messages.js';
import { GUESTS } from '../runtime/accounts.js';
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
import type { Completed, Distilled, FromClients } from './messages.js';
import { additions, type BrokerActors, type BrokerPorts, brokerSubmission, brokerWiring } from './wiring.js';

export interface BrokerSetting extends Composition<BrokerContext, BrokerActors> {
  readonly committee: Committee;
  readonly links: Links;
  readonly gateway: Gateway;
  readonly verifier: Verifier;
  readonly tuning?: Partial<BrokerTuning>;
}

function serversPort(runtime: Runtime, links: Links): BrokerPorts['servers'] {
  return {
    gives$: receiveFromPeers(runtime, links),
    takes: { send: (message) => sendToPeers(links, message, runtime.accounts) },
  };
}

/** It alone changes `v1Sessions`, since it sees every submission, whatever actors the broker has. */
function clientsPort(gateway: Gateway, metrics: Metrics, v1Sessions: Set<Session>): BrokerPorts['clients'] {
  function decode(packets: readonly Packet[]): FromClients[] {
    const byType = new Map<Request['type'], { session: Session; request: Request }[]>();
    for (const { session, bytes } of packets) {
      const request = requestFormat.decode(bytes);
      if (!request) metrics.refuse('malformed-request');
      else if (byType.has(request.type)) byType.get(request.type)!.push({ session, request });
      else byType.set(request.type, [{ session, request }]);
    }
    for (const { session, request } of byType.get('submit') ?? []) {
      if (!('wantsOutcome' in request) && gateway.bindingOf(session)) v1Sessions.add(session);
    }
    return Array.from(byType, ([type, requests]) => ({ type, from: GUESTS, requests }) as FromClients);
  }
  function close(sessions: readonly Session[]): FromClients {
    for (const session of sessions) v1Sessions.delete(session);
    return { type: 'closed', sessions };
  }
  return {
    gives$: merge(gateway.received$.pipe(mergeMap(decode)), gateway.closed$.pipe(map(close))),
    takes: {
      replies({ replies }) {
        for (const { session, reply } of replies) gateway.send(session, replyFormat.encode(reply));
      },
    },
  };
}

/** Runs a broker's wiring between its links and its gateway. */
export function runBroker(runtime: Runtime, setting: BrokerSetting): Wired {
  const { committee, links, gateway, verifier } = setting;
  const v1Sessions = new Set<Session>();
  const context: BrokerContext = {
    ...submissionContext(committee, runtime.accounts, setting.tuning),
    verifier,
    v1Sessions,
    hostOf: (session) => gateway.hostOf?.(session),
    bindingOf: (session) => gateway.bindingOf(session),
  };
  const ports = {
    clients: clientsPort(gateway, runtime.environment.metrics, v1Sessions),
    servers: serversPort(runtime, links),
  };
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
