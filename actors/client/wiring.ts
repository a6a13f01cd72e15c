import { merge, type Observable, Subject } from 'rxjs';
import { replyFormat, type Reply, requestFormat } from '../../protocol/wire.js';
import type { BrokerLink } from '../../transport/ports.js';
import { ofType } from '../messages.js';
import { connect, type Mailbox } from '../runtime/actor.js';
import { applyOverrides, type Overrides } from '../runtime/overrides.js';
import type { Runtime } from '../runtime/runtime.js';
import { type Broadcast, broadcaster, type Receipted, type Withdraw, type Withdrawn } from './broadcaster.js';
import { courier } from './courier.js';
import { clientDirectory, type SignedUp } from './directory.js';
import type { ClientContext } from './messages.js';

const behaviours = { directory: clientDirectory, broadcaster, courier };
export type ClientActors = { [Name in keyof typeof behaviours]: ReturnType<(typeof behaviours)[Name]> };

export interface ClientPorts extends ClientContext {
  /** Called once a broker, when it is first needed. */
  readonly dial: (broker: number) => BrokerLink;
  readonly actors?: Overrides<ClientActors>;
}

export interface WiredClient extends Mailbox<Broadcast | Withdraw> {
  readonly signedUp$: Observable<SignedUp>;
  readonly receipted$: Observable<Receipted>;
  readonly withdrawn$: Observable<Withdrawn>;
}

export function wireClient(runtime: Runtime, ports: ClientPorts): WiredClient {
  const actors = applyOverrides<ClientActors, ClientContext>(behaviours, ports, ports.actors);
  const courier = runtime.spawn(actors.courier);
  const broadcaster = runtime.spawn(actors.broadcaster);
  const directory = runtime.spawn(actors.directory);
  const links = new Map<number, BrokerLink>();
  const bindings = new Map<number, Buffer>();
  const brokers$ = new Subject<Reply & { from: number }>();

  connect(merge(directory.emits('errand'), broadcaster.emits('errand'), ofType(brokers$, 'wait')), courier);
  connect(courier.emits('attempt'), directory, broadcaster);
  connect(ofType(brokers$, 'assigned'), directory);
  connect(directory.emits('signedUp'), broadcaster);
  connect(ofType(brokers$, 'include', 'complete'), broadcaster);

  runtime.drain(courier.emits('dial'), ({ broker }) => {
    if (links.has(broker)) return;
    links.set(broker, ports.dial(broker));
    runtime.drain(links.get(broker)!.events$, (event) => {
      if (event.type === 'opened') {
        bindings.set(broker, event.binding);
        return courier.tell({ ...event, broker });
      }
      const reply = replyFormat.decode(event.bytes);
      if (reply) brokers$.next({ ...reply, from: broker });
    });
  });
  runtime.drain(merge(directory.emits('send'), broadcaster.emits('send')), ({ broker, request, binding }) => {
    if (binding && binding !== bindings.get(broker)) return;
    links.get(broker)?.send(requestFormat.encode(request));
  });
  return {
    tell: broadcaster.tell,
    signedUp$: directory.emits('signedUp'),
    receipted$: broadcaster.emits('receipted'),
    withdrawn$: broadcaster.emits('withdrawn'),
  };
}
