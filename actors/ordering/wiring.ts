import { map, merge, type Observable } from 'rxjs';
import { connect, type Mailbox, outputsOf } from '../runtime/actor.js';
import type { Runtime } from '../runtime/runtime.js';
import { catchUp } from './catch-up.js';
import type { Context, LeaderlessProtocol, Protocol } from './context.js';
import { herald } from './herald.js';
import { leaderlessRequests } from './leaderless-requests.js';
import type { Ahead, Entered, Requested, Send, SharedMessage, Suspected } from './messages.js';
import { pacemaker } from './pacemaker.js';
import { pinger } from './pinger.js';
import type { Ordering } from './port.js';
import { recovery } from './recovery.js';
import { requests } from './requests.js';
import type { Network } from './support/network.js';

export interface SharedActors {
  readonly ordering: Ordering;
  readonly entered$: Observable<Entered>;
  readonly requested$: Observable<Requested>;
  readonly catchUp: Mailbox<Ahead>;
  readonly pacemaker: Mailbox<Suspected>;
}

/** Spawns and wires everything of a backend but its way of deciding. */
export function spawnSharedActors(
  runtime: Runtime,
  context: Context,
  network: Network<SharedMessage>,
  protocol: Protocol | LeaderlessProtocol,
): SharedActors {
  const { log, views, reports, own } = context;
  const hasLeader = 'roundTrips' in protocol;
  const hasMail = (): boolean => pool.depth > 0;
  const admitter: ReturnType<typeof requests> = hasLeader
    ? requests(context, protocol, hasMail)
    : leaderlessRequests(context, hasMail);
  const pool = runtime.spawn(admitter);
  const measurer = runtime.spawn(pinger(context));
  const pacer = runtime.spawn(pacemaker(context, hasLeader));
  const announcer = runtime.spawn(herald(context));
  const fetcher = runtime.spawn(catchUp(context, protocol));
  const recoverer = runtime.spawn(recovery(context, protocol));
  const entered$ = merge(pacer.emits('entered'), recoverer.emits('entered'));

  connect(network.receives('forward'), pool);
  connect(merge(pool.emits('waiting'), network.receives('ping', 'pong')), measurer);
  connect(network.receives('stop'), pacer);
  connect(network.receives('status'), announcer, pacer, fetcher);
  connect(network.receives('fetch-page', 'page'), fetcher);
  connect(network.receives('recover'), recoverer);
  connect(network.receives('testimony'), pacer, recoverer);
  connect(network.connected$, announcer, pacer, recoverer);
  connect(log.advanced$, announcer, pool);
  connect(merge(pool.emits('suspected'), recoverer.emits('suspected')), pacer);
  connect(pool.emits('suspected'), recoverer);
  connect(entered$, pool, recoverer);
  network.carry(outputsOf<Send<SharedMessage>>('send', pool, measurer, pacer, announcer, fetcher, recoverer));

  return {
    entered$,
    requested$: pool.emits('requested'),
    catchUp: fetcher,
    pacemaker: pacer,
    ordering: {
      submit: (payload, source) => pool.tell({ type: 'submitted', from: source, payload }),
      decided$: announcer.emits('decided').pipe(map(({ index }) => index)),
      read: (index) => log.read(index),
      snapshot: (index) => log.snapshot(index),
      jump: (index, snapshot) => own.logEnds.jump(index, snapshot),
      prune: (index) => own.logEnds.prune(index),
      status: () => ({
        view: views.view,
        leader: hasLeader ? views.leader : protocol.nextLeader(),
        progress: {
          knownIndex: Math.max(log.last, reports.provenIndex),
          hasHeardQuorum: reports.hasQuorum,
          hasRequests: context.pool.size > 0,
          isVoting: !views.recovering,
        },
      }),
    },
  };
}
