/**
 * An ordering backend of one's own: server 0 numbers the payloads, and the others copy its log.
 *
 * It survives lossy links and restarts, and nothing else. While server 0 is down nothing is ordered, and if
 * server 0 lies or loses its disk the servers disagree. Server 0 keeps a hash of every payload for ever.
 */
import { createHash } from 'node:crypto';
import { map } from 'rxjs';
import type { Behaviour, Decision, OrderingBackend, OrderingPorts } from 'chopchop/actors';

const SEQUENCER = 0;
const RESEND_MS = 200;
const MAX_PAYLOAD_BYTES = 65_536;
const MAX_PENDING_PER_SOURCE = 512;
const SLOTS_PER_FETCH = 32;

/** On the wire: the kind, the slot, the payload, and a checksum. */
const KINDS = ['request', 'taken', 'fetch', 'slot'] as const;
type Kind = (typeof KINDS)[number];
type Each<T> = T extends string ? { type: T; from: number; index: number; payload: Buffer } : never;
type In = Each<Kind | 'submitted'>;
type Out = { type: 'decided'; index: number };

const sha256 = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();

function encode(kind: Kind, index: number, payload: Buffer = Buffer.alloc(0)): Buffer {
  const body = Buffer.concat([Buffer.alloc(7, KINDS.indexOf(kind)), payload]);
  body.writeUIntLE(index, 1, 6);
  return Buffer.concat([body, sha256(body)]);
}

function decode(from: number, bytes: Buffer): In | undefined {
  const body = bytes.subarray(0, -32);
  if (body.length < 7 || !KINDS[body[0]] || !sha256(body).equals(bytes.subarray(-32))) return undefined;
  return { type: KINDS[body[0]], from, index: body.readUIntLE(1, 6), payload: body.subarray(7) };
}

class Log {
  last: number;
  durable: number;

  constructor(private readonly store: OrderingPorts['store']) {
    this.durable = this.last = Number(store.get('ordering/last') ?? 0);
  }

  read(index: number): Decision | undefined {
    const payload = index <= this.durable ? this.store.get(`ordering/slot/${index}`) : undefined;
    return payload && { index, payloads: [payload] };
  }

  moveTo(index: number, payload?: Buffer): void {
    if (payload) this.store.put(`ordering/slot/${index}`, payload);
    this.store.put('ordering/last', Buffer.from(`${(this.last = index)}`));
  }

  prune(index: number): void {
    for (let slot = index; this.read(slot); slot--) this.store.remove(`ordering/slot/${slot}`);
  }
}

function replica(ports: OrderingPorts, log: Log): Behaviour<In, Out> {
  const { me, committee, store, send, isValid, isSettled } = ports;
  const followers = committee.indexes.slice(1);
  const isWanted = (payload: Buffer): boolean =>
    payload.length <= MAX_PAYLOAD_BYTES && isValid(payload) && !isSettled(payload);
  return {
    name: 'replica',
    start(self) {
      const pendingBySource = new Map<number, Map<string, Buffer>>();

      function append(payload: Buffer): void {
        const index = log.last + 1;
        log.moveTo(index, payload);
        self.when(store.flush(), () => {
          log.durable = index;
          if (me === SEQUENCER) send(followers, encode('slot', index, payload));
          self.emit({ type: 'decided', index });
        });
      }

      function sequence(payload: Buffer): void {
        const key = `ordering/seen/${sha256(payload).toString('hex')}`;
        if (store.has(key) || !isWanted(payload)) return;
        store.put(key, Buffer.alloc(0));
        append(payload);
      }

      if (me !== SEQUENCER) {
        self.every(RESEND_MS, () => {
          send([SEQUENCER], encode('fetch', log.last + 1));
          for (const pending of pendingBySource.values()) {
            for (const payload of pending.values()) send([SEQUENCER], encode('request', 0, payload));
          }
        });
      }
      return {
        submitted({ from, payload }) {
          if (me === SEQUENCER) return sequence(payload);
          const pending = pendingBySource.get(from) ?? new Map<string, Buffer>();
          if (!isWanted(payload) || pending.size >= MAX_PENDING_PER_SOURCE) return;
          pendingBySource.set(from, pending.set(sha256(payload).toString('hex'), payload));
          send([SEQUENCER], encode('request', 0, payload));
        },
        request({ from, payload }) {
          if (me !== SEQUENCER) return;
          sequence(payload);
          self.when(store.flush(), () => send([from], encode('taken', 0, sha256(payload))));
        },
        taken({ payload }) {
          for (const pending of pendingBySource.values()) pending.delete(payload.toString('hex'));
        },
        fetch({ from, index }) {
          for (let slot = index; slot < index + SLOTS_PER_FETCH && log.read(slot); slot++) {
            send([from], encode('slot', slot, log.read(slot)!.payloads[0]));
          }
        },
        slot({ from, index, payload }) {
          if (from === SEQUENCER && index === log.last + 1) append(payload);
        },
      };
    },
  };
}

const sequencer: OrderingBackend = {
  name: 'sequencer',
  start(runtime, ports) {
    const log = new Log(ports.store);
    const actor = runtime.spawn(replica(ports, log));
    runtime.drain(ports.received$, ({ from, bytes }) => {
      const message = decode(from, bytes);
      if (message) actor.tell(message);
    });
    return {
      submit: (payload, source) => actor.tell({ type: 'submitted', from: source, index: 0, payload }),
      decided$: actor.emits('decided').pipe(map(({ index }) => index)),
      read: (index) => log.read(index),
      // A follower needs nothing but the index to go on.
      snapshot: () => Buffer.alloc(0),
      jump: (index) => index > log.last && log.moveTo(index),
      prune: (index) => log.prune(index),
      status: () => ({ view: 0, leader: SEQUENCER }),
    };
  },
};

/** What `--ordering ./own-backend.js` calls. A program passes what it returns as `ordering`. */
export default (): OrderingBackend => sequencer;
