import { map, merge, mergeMap, type Observable, share } from 'rxjs';
import type { Committee } from '../../protocol/committee.js';
import type { Metrics } from '../../protocol/observability.js';
import { replyFormat, type Request, requestFormat } from '../../protocol/wire.js';
import type { Gateway, Links, Session } from '../../transport/ports.js';
import { ofType, receiveFromPeers, sendToPeers } from '../messages.js';
import { GUESTS } from '../runtime/accounts.js';
import { type Actor, connect, outputsOf } from '../runtime/actor.js';
import { applyOverrides, type Overrides } from '../runtime/overrides.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Verifier } from '../verifier/verifier.js';
import { batcher } from './batcher.js';
import { completion } from './completion.js';
import { type BrokerContext, type BrokerTuning, submissionContext } from './context.js';
import { brokerDirectory } from './directory.js';
import { doorman } from './doorman.js';
import { intake } from './intake.js';
import type { Completed, Distilled, Replies, Requests } from './messages.js';
import { notifier } from './notifier.js';
import { reducer } from './reducer.js';
import { witnessCollector } from './witness-collector.js';

const behaviours = {
  directory: brokerDirectory,
  doorman,
  intake,
  batcher,
  reducer,
  witnessCollector,
  completion,
  notifier,
};
export type BrokerActors = { [Name in keyof typeof behaviours]: ReturnType<(typeof behaviours)[Name]> };

export interface BrokerPorts {
  readonly committee: Committee;
  readonly links: Links;
  readonly gateway: Gateway;
  readonly verifier: Verifier;
  readonly tuning?: Partial<BrokerTuning>;
  readonly actors?: Overrides<BrokerActors>;
}

type AnyRequests = Requests<'signUp'> | Requests<'submit'> | Requests<'reduce'>;

function receiveFromClients(gateway: Gateway, metrics: Metrics): Observable<AnyRequests> {
  return gateway.received$.pipe(
    mergeMap((packets) => {
      const byType = new Map<Request['type'], { session: Session; request: Request }[]>();
      for (const { session, bytes } of packets) {
        const request = requestFormat.decode(bytes);
        if (!request) metrics.refuse('malformed-request');
        else if (byType.has(request.type)) byType.get(request.type)!.push({ session, request });
        else byType.set(request.type, [{ session, request }]);
      }
      return Array.from(byType, ([type, requests]) => ({ type, from: GUESTS, requests }) as AnyRequests);
    }),
    share(),
  );
}

/** The half of a broker that faces the servers, steps 8 to 17: distilled batches in, certificates out. */
export function wireSubmission(
  runtime: Runtime,
  links: Links,
  actors: Pick<BrokerActors, 'witnessCollector' | 'completion'>,
): Pick<Actor<Distilled, Completed>, 'tell' | 'emits'> {
  const witnessCollector = runtime.spawn(actors.witnessCollector);
  const completion = runtime.spawn(actors.completion);
  const servers$ = receiveFromPeers(runtime, links);

  connect(ofType(servers$, 'witnessShard'), witnessCollector);
  connect(ofType(servers$, 'declined'), witnessCollector, completion);
  connect(witnessCollector.emits('witnessed'), completion);
  connect(ofType(servers$, 'completionShard'), witnessCollector, completion);
  connect(completion.emits('expired'), witnessCollector);
  runtime.drain(merge(witnessCollector.emits('send'), completion.emits('send')), (out) =>
    sendToPeers(links, out, runtime.accounts),
  );
  return { tell: witnessCollector.tell, emits: (type) => completion.emits(type) };
}

export function wireBroker(runtime: Runtime, ports: BrokerPorts): void {
  const { committee, links, gateway, verifier } = ports;
  const v1Sessions = new Set<Session>();
  const context: BrokerContext = {
    ...submissionContext(committee, runtime.accounts, ports.tuning),
    verifier,
    v1Sessions,
    hostOf: (session) => gateway.hostOf?.(session),
    bindingOf: (session) => gateway.bindingOf(session),
  };
  const actors = applyOverrides<BrokerActors, BrokerContext>(behaviours, context, ports.actors);

  const directory = runtime.spawn(actors.directory);
  const doorman = runtime.spawn(actors.doorman);
  const intake = runtime.spawn(actors.intake);
  const batcher = runtime.spawn(actors.batcher);
  const reducer = runtime.spawn(actors.reducer);
  const notifier = runtime.spawn(actors.notifier);
  const submission = wireSubmission(runtime, links, actors);
  const clients$ = receiveFromClients(gateway, runtime.environment.metrics);

  connect(ofType(clients$, 'signUp'), directory);
  connect(directory.emits('distilled'), submission);

  runtime.drain(ofType(clients$, 'submit'), ({ requests }) => {
    for (const { session, request } of requests) {
      if (!('wantsOutcome' in request) && gateway.bindingOf(session)) v1Sessions.add(session);
    }
  });
  runtime.drain(gateway.closed$, (sessions) => sessions.forEach((session) => v1Sessions.delete(session)));
  connect(ofType(clients$, 'submit'), doorman);
  connect(doorman.emits('identified'), intake);
  connect(intake.emits('admitted'), batcher);
  connect(batcher.emits('proposed'), reducer);
  connect(ofType(clients$, 'reduce'), reducer);
  connect(reducer.emits('distilled'), notifier, submission);
  connect(submission.emits('completed'), notifier, directory);
  connect(notifier.emits('settled'), doorman, intake, batcher);

  connect(
    gateway.closed$.pipe(map((sessions) => ({ type: 'closed' as const, sessions }))),
    doorman,
    directory,
  );
  const replies$ = outputsOf<Replies>('replies', directory, doorman, intake, reducer, notifier);
  runtime.drain(replies$, ({ replies }) => {
    for (const { session, reply } of replies) gateway.send(session, replyFormat.encode(reply));
  });
}
