import { type Observable, Subject } from 'rxjs';
import type { Chain, HandoverPage } from '../../protocol/chain.js';
import { replyFormat, type Request, requestFormat } from '../../protocol/wire.js';
import type { BrokerLink } from '../../transport/ports.js';
import { ofType } from '../messages.js';
import type { Mailbox } from '../runtime/actor.js';
import { type Composition, runWiring, type Wired } from '../runtime/run-wiring.js';
import type { Runtime } from '../runtime/runtime.js';
import type { InOf, OutOf } from '../runtime/wiring-types.js';
import type { Broadcast, Receipted, Withdraw, Withdrawn } from './broadcaster.js';
import type { ClientContext } from './context.js';
import type { SignedUp } from './directory.js';
import type { Progress } from './state/progress.js';
import { additions, type ClientActors, type ClientPorts, clientWiring } from './wiring.js';

export interface ClientSetting
  extends Omit<ClientContext, 'progress' | 'own'>, Composition<ClientContext, ClientActors> {
  readonly progress: Progress;
  /** Takes the handovers that brokers show. */
  readonly chain: Pick<Chain, 'take'>;
  /** Called once a broker, when it is first needed. */
  readonly dial: (broker: number) => BrokerLink;
}

export interface WiredClient extends Wired, Mailbox<Broadcast | Withdraw> {
  readonly signedUp$: Observable<SignedUp>;
  readonly receipted$: Observable<Receipted>;
  readonly withdrawn$: Observable<Withdrawn>;
}

/** A broker that forges a handover is not believed on that for so long, since each costs a pairing. */
const DISBELIEF_MS = 1000;

function brokersPort(runtime: Runtime, { dial, chain, committee }: ClientSetting): ClientPorts['brokers'] {
  const [{ clock, metrics }, epoch] = [runtime.environment, committee.epoch.number];
  const disbelievedUntilMs = new Map<number, number>();
  function follow(broker: number, page: HandoverPage): void {
    if (clock.now() < (disbelievedUntilMs.get(broker) ?? -Infinity) || chain.take(page)) return;
    metrics.refuse('false-handover');
    disbelievedUntilMs.set(broker, clock.now() + DISBELIEF_MS);
  }
  const links = new Map<number, BrokerLink>();
  const bindings = new Map<number, Buffer>();
  const heard = new Subject<OutOf<ClientPorts['brokers']>>();
  return {
    gives$: heard,
    takes: {
      dial({ broker }) {
        if (links.has(broker)) return;
        links.set(broker, dial(broker));
        runtime.drain(links.get(broker)!.events$, (event) => {
          if (event.type === 'opened') {
            bindings.set(broker, event.binding);
            return heard.next({ ...event, broker });
          }
          const reply = replyFormat.decode(event.bytes);
          if (reply?.type === 'handovers') follow(broker, reply);
          else if (reply) heard.next({ ...reply, from: broker });
        });
      },
      send({ broker, request, binding }) {
        if (binding && binding !== bindings.get(broker)) return;
        links
          .get(broker)
          ?.send(requestFormat.encode(epoch === 0 ? request : ({ ...request, epoch } as Request)));
      },
    },
  };
}

/** Runs a client's wiring between its brokers and the program that owns it. */
export function runClient(runtime: Runtime, setting: ClientSetting): WiredClient {
  const { committee, signer, makeShare, turn, progress, brokerCount, firstBroker, patienceMs } = setting;
  const own = { assignment: progress, bursts: progress };
  const context = { committee, signer, makeShare, turn, progress, brokerCount, firstBroker, patienceMs, own };
  const asked = new Subject<OutOf<ClientPorts['owner']>>();
  const told = new Subject<InOf<ClientPorts['owner']>>();
  const tell = (message: InOf<ClientPorts['owner']>): void => told.next(message);
  runtime.onEnd(() => told.complete());
  const ports = {
    brokers: brokersPort(runtime, setting),
    owner: { gives$: asked, takes: { signedUp: tell, receipted: tell, withdrawn: tell } },
  };
  return {
    ...runWiring(runtime, clientWiring, { context, ports, additions }, setting),
    tell: (message) => asked.next(message),
    signedUp$: ofType(told, 'signedUp'),
    receipted$: ofType(told, 'receipted'),
    withdrawn$: ofType(told, 'withdrawn'),
  };
}
