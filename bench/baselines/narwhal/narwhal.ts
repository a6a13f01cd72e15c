import { filter, map, merge, type Observable, Subject } from 'rxjs';
import { decodeFramesAs, ofType, sendFrame } from '../../../actors/messages.js';
import { connect, outputsOf } from '../../../actors/runtime/actor.js';
import type { Runtime } from '../../../actors/runtime/runtime.js';
import { population } from '../../population.js';
import type { Baseline, BaselineContext } from '../baseline.js';
import { authenticator, type Signing } from './authenticator.js';
import { batchMaker } from './batch-maker.js';
import { batchStore } from './batch-store.js';
import { certifier } from './certifier.js';
import { deliveredKey, deliverer } from './deliverer.js';
import { loadsFor } from './load-client.js';
import {
  certificateFormat,
  type Heard,
  type Send,
  storedStatement,
  wire,
  type WireMessage,
} from './messages.js';

/** One server with its one worker, in one process, as the paper collocates them. */
function serve(runtime: Runtime, context: BaselineContext, signing?: Signing): void {
  const { committee, me, links, store, loadClient } = context;
  const fromSelf = new Subject<Heard<WireMessage['type']>>();
  const heard$ = merge(decodeFramesAs(wire, links.received$, runtime.environment.metrics), fromSelf).pipe(
    filter(({ type, from }) => (type === 'bundle' ? from === loadClient : committee.isServer(from))),
  );
  const hears = <T extends WireMessage['type']>(...types: T[]): Observable<Heard<T>> =>
    ofType(heard$, ...types) as Observable<Heard<T>>;
  function send({ to, message }: Omit<Send, 'type'>): void {
    sendFrame(
      links,
      to.filter((peer) => peer !== me),
      wire.encode(message),
    );
    if (to.includes(me)) fromSelf.next({ ...message, from: me });
  }

  const ordering = context.startOrdering({
    received$: hears('ordering'),
    send: (to, bytes) => send({ to, message: { type: 'ordering', bytes } }),
    isValid(payload) {
      const certificate = certificateFormat.decode(payload);
      if (!certificate) return false;
      return committee.verifyCosignatures(
        certificate.signatures,
        storedStatement(committee, certificate.digest),
        committee.quorum,
      );
    },
    isSettled(payload) {
      const certificate = certificateFormat.decode(payload);
      return !!certificate && store.has(deliveredKey(certificate.digest));
    },
  });
  const making = runtime.spawn(batchMaker());
  const checking = runtime.spawn(authenticator(signing));
  const certifying = runtime.spawn(certifier(context));
  const storing = runtime.spawn(batchStore(context));
  const delivering = runtime.spawn(deliverer(context, ordering));

  connect(hears('bundle'), making);
  connect(merge(making.emits('sealed'), storing.emits('examine')), checking);
  connect(merge(checking.emits('admitted'), hears('stored')), certifying);
  connect(links.connected$.pipe(map((peer) => ({ type: 'connected', peer }) as const)), certifying);
  connect(
    merge(hears('batch'), hears('askBatch'), certifying.emits('made'), delivering.emits('wanted')),
    storing,
  );
  connect(merge(checking.emits('sound'), checking.emits('unsound')), storing);
  runtime.drain(hears('certificate'), ({ from, payload }) => ordering.submit(payload, from));
  connect(ordering.decided$.pipe(map((index) => ({ type: 'decided', index }) as const)), delivering);
  connect(storing.emits('retrieved'), delivering);
  runtime.drain(outputsOf<Send>('send', certifying, storing, delivering), send);
}

/**
 * Narwhal's workers over any ordering backend: they spread batches, and only certified digests are ordered. With
 * `isSigned`, every server checks the Ed25519 signature of every message before it signs for the batch.
 */
export function narwhal({ isSigned }: { isSigned: boolean }): Baseline {
  return {
    // With four workers, each has as many in flight as a load broker.
    window: 32,
    serve: (runtime, context) =>
      serve(
        runtime,
        context,
        isSigned ? { verifier: context.verifier(), directory: population(0) } : undefined,
      ),
    loads: (links, committee, messageBytes) => loadsFor(links, committee, { messageBytes, isSigned }),
  };
}
