import { filter, map, merge, type Observable } from 'rxjs';
import { LIMITS } from '../../protocol/limits.js';
import { connect, type Mailbox, outputsOf } from '../runtime/actor.js';
import type { Runtime } from '../runtime/runtime.js';
import { catchUp } from './catch-up.js';
import type { Context, Protocol } from './context.js';
import { herald } from './herald.js';
import type { Ahead, Entered, Requested, Send, SharedMessage } from './messages.js';
import type { Network } from './network.js';
import { pacemaker } from './pacemaker.js';
import { sizeOf } from './payloads.js';
import { allowances } from './peer-bounds.js';
import type { Ordering } from './port.js';
import { recovery } from './recovery.js';
import { requests } from './requests.js';

export interface SharedActors {
  readonly ordering: Ordering;
  readonly entered$: Observable<Entered>;
  readonly requested$: Observable<Requested>;
  readonly catchUp: Mailbox<Ahead>;
}

/** Spawns and wires everything of a backend but its way of deciding. */
export function spawnSharedActors(
  runtime: Runtime,
  context: Context,
  network: Network<SharedMessage>,
  protocol: Protocol,
): SharedActors {
  const { log, views } = context;
  const pool = runtime.spawn(requests(context));
  const pacer = runtime.spawn(pacemaker(context));
  const announcer = runtime.spawn(herald(context));
  const fetcher = runtime.spawn(catchUp(context, protocol));
  const recoverer = runtime.spawn(recovery(context, protocol));
  const entered$ = merge(pacer.emits('entered'), recoverer.emits('entered'));

  // The pool's mailbox takes many small requests, and would take as many full proposals' worth.
  const { pendingBytesPerSource: bytes } = LIMITS;
  const mayForward = allowances(runtime.environment.clock, context.committee.indexes, bytes, bytes);
  const forwarded$ = network
    .receives('forward')
    .pipe(filter(({ from, payloads }) => mayForward[from].take(sizeOf(payloads))));

  connect(forwarded$, pool);
  connect(network.receives('stop'), pacer);
  connect(network.receives('status'), announcer, pacer, fetcher);
  connect(network.receives('fetch-page', 'page'), fetcher);
  connect(network.receives('recover'), recoverer);
  connect(network.receives('testimony'), pacer, recoverer);
  connect(network.connected$, announcer, pacer, recoverer);
  connect(log.advanced$, announcer, pool);
  connect(merge(pool.emits('suspected'), recoverer.emits('suspected')), pacer);
  connect(entered$, pool, recoverer);
  network.carry(outputsOf<Send<SharedMessage>>('send', pool, pacer, announcer, fetcher, recoverer));

  return {
    entered$,
    requested$: pool.emits('requested'),
    catchUp: fetcher,
    ordering: {
      submit: (payload, source) => pool.tell({ type: 'submitted', from: source, payload }),
      decided$: announcer.emits('decided').pipe(map(({ index }) => index)),
      read: (index) => log.read(index),
      snapshot: (index) => log.snapshot(index),
      jump: (index, snapshot) => log.jump(index, snapshot),
      prune: (index) => log.prune(index),
      status: () => ({ view: views.view, leader: views.leader }),
    },
  };
}
