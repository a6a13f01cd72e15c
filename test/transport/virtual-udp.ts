import { mergeAll } from 'rxjs';
import { BrokerSide } from '../../transport/udp/broker-side.js';
import { ClientSide } from '../../transport/udp/client-side.js';
import { membershipAt, observers, record } from './fixtures.js';

export const BROKER = { host: '10.0.0.1', port: 7000 };
export const membership = membershipAt([{ host: '10.0.0.2', port: 7001 }], BROKER);

/** Both sides of the session logic, joined by a seeded network on virtual time. No socket is opened. */
export class VirtualUdp {
  nowMs = 0;
  loss = 0;
  duplication = 0;
  delayMs = 1;
  jitterMs = 0;
  /** Every datagram sent, lost or not. */
  sent = [];
  /** Returns false to lose a datagram. */
  passes = () => true;

  #events = [];
  #receivers = new Map();
  #stalledUntilMs = new Map();

  constructor(private seed = 1) {}

  random() {
    this.seed = (this.seed + 0x9e3779b9) | 0;
    const mixed = Math.imul(this.seed ^ (this.seed >>> 16), 0x21f0aaad);
    const again = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((again ^ (again >>> 15)) >>> 0) / 2 ** 32;
  }

  run(forMs) {
    const endMs = this.nowMs + forMs;
    while (this.#events.at(-1)?.atMs <= endMs) {
      const { atMs, ip, call } = this.#events.pop();
      this.nowMs = atMs;
      if (this.#stalledUntilMs.get(ip) > atMs) this.#schedule(this.#stalledUntilMs.get(ip) - atMs, ip, call);
      else call();
    }
    this.nowMs = endMs;
  }

  stall(ip, forMs) {
    this.#stalledUntilMs.set(ip, this.nowMs + forMs);
  }

  /** Starts a broker, in place of any before it. */
  broker({ echoes = false, file = membership } = {}) {
    const seen = observers();
    const side = new BrokerSide(this.io(BROKER.host, BROKER.port), { membership: file, ...seen.options });
    this.#receivers.set(`${BROKER.host} ${BROKER.port}`, side);
    const packets$ = side.received$.pipe(mergeAll());
    if (echoes) packets$.subscribe(({ session, bytes }) => side.send(session, bytes));
    return {
      ...seen,
      side,
      packets: record(packets$).all,
      closed: record(side.closed$.pipe(mergeAll())).all,
    };
  }

  socket(ip = '10.1.0.1', port = 5000, onSilence = undefined) {
    const seen = observers();
    const side = new ClientSide(this.io(ip, port), BROKER, { membership, ...seen.options }, onSilence);
    side.moveTo(BROKER.host);
    this.#receivers.set(`${ip} ${port}`, side);
    const dial = () => {
      const link = side.add(seen.options.onRefused);
      const client = { link, bindings: [], received: [], send: (bytes) => link.send(bytes) };
      link.events$.subscribe((event) =>
        event.type === 'opened' ? client.bindings.push(event.binding) : client.received.push(event.bytes),
      );
      return client;
    };
    return { ...seen, side, ip, port, dial };
  }

  #schedule(delayMs, ip, call) {
    const event = { atMs: this.nowMs + delayMs, ip, call };
    let index = this.#events.length;
    while (index > 0 && this.#events[index - 1].atMs <= event.atMs) index--;
    this.#events.splice(index, 0, event);
  }

  io(from, fromPort) {
    return {
      now: () => this.nowMs,
      random: (length) => Buffer.from(Array.from({ length }, () => this.random() * 256)),
      defer: (call) => this.#schedule(0.1, from, call),
      after: (delayMs, call) => {
        let cancelled = false;
        this.#schedule(delayMs, from, () => cancelled || call());
        return () => (cancelled = true);
      },
      send: (bytes, to, port) => {
        const datagram = { bytes, from, fromPort, to, port };
        this.sent.push(datagram);
        if (!this.passes(datagram) || this.random() < this.loss) return;
        const arrive = () =>
          this.#receivers.get(`${to} ${port}`)?.receive(Buffer.from(bytes), from, fromPort);
        do this.#schedule(this.delayMs + this.random() * this.jitterMs, to, arrive);
        while (this.random() < this.duplication);
      },
    };
  }
}

/** A broker and one client whose session is open. */
export function openSession({ seed = 1, echoes = false } = {}) {
  const net = new VirtualUdp(seed);
  const broker = net.broker({ echoes });
  const socket = net.socket();
  const client = socket.dial();
  net.run(50);
  return { net, broker, socket, client };
}
