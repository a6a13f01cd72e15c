import { filter, firstValueFrom, ReplaySubject, take, toArray } from 'rxjs';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { realCrypto } from '../../protocol/crypto.js';
import { membershipAfter } from '../../protocol/lineage.js';

export const seedOf = (index) => Buffer.alloc(32, index + 1);

/** Server i has `seedOf(i)`, and the one listed broker has the next seed. */
export function membershipAt(addresses, brokerAddress = { host: '127.0.0.1', port: 1 }) {
  const keysOf = (index) => {
    const { signingKey, multiKey } = realCrypto.signer(seedOf(index));
    return { signingKey, multiKey };
  };
  return {
    servers: addresses.map((address, index) => ({ ...keysOf(index), address, possession: Buffer.alloc(0) })),
    brokers: [{ address: brokerAddress, signingKey: keysOf(addresses.length).signingKey }],
    ordering: 'bftsmart',
    app: 'log',
    appSettings: {},
    checkpointBytes: 1,
  };
}

/** The same nodes in the second epoch. A transport checks no certificate. */
export function afterChange(membership) {
  const certificate = { signers: Buffer.of(), signature: Buffer.of() };
  const next = { servers: membership.servers, ordering: 'hotstuff', app: membership.app };
  return membershipAfter(membership, { next, height: 1, index: 1, checkpoint: seedOf(0), certificate });
}

export async function localMembership(servers, host = '127.0.0.1') {
  const free = await freeAddresses(servers, 1);
  const at = ({ port }) => ({ host, port });
  return membershipAt(free.servers.map(at), at(free.brokers[0]));
}

/** Remembers what a stream emits, so that a test can wait for it afterwards. */
export function record(source$ = undefined) {
  const replay$ = new ReplaySubject();
  const all = [];
  replay$.subscribe((value) => all.push(value));
  source$?.subscribe(replay$);
  return {
    all,
    add: (value) => replay$.next(value),
    first: (wanted = () => true) => firstValueFrom(replay$.pipe(filter(wanted))),
    take: (count) => firstValueFrom(replay$.pipe(take(count), toArray())),
  };
}

/** A log and metrics that a test can read. */
export function observers() {
  const [warnings, refused, refusals] = [record(), record(), record()];
  const counts = {};
  const ignore = () => {};
  const options = {
    log: { debug: ignore, info: ignore, error: ignore, warn: (_, message) => warnings.add(message) },
    metrics: {
      count: (name, amount = 1) => void (counts[name] = (counts[name] ?? 0) + amount),
      refuse: (cause) => refused.add(cause),
      time: ignore,
    },
    onRefused: refusals.add,
  };
  return { options, warnings, refused, refusals, counts };
}

/** Returns a function that marks a thing to be closed after the test. */
export function closingAfterEach() {
  const open = [];
  afterEach(() => Promise.all(open.splice(0).map((thing) => thing.close())));
  return (thing) => (open.push(thing), thing);
}

export async function recordedLinks(transport, seed, membership) {
  const seen = observers();
  const links = await transport.links(seed, { membership, ...seen.options });
  return {
    ...seen,
    received: record(links.received$),
    connected: record(links.connected$),
    send: (to, bytes) => links.send(to, bytes),
    rest: (peer, durationMs) => links.rest(peer, durationMs),
    close: () => links.close(),
  };
}

export function patterned(length, salt = 0) {
  const period = Buffer.from(Array.from({ length: 251 }, (_, i) => i + salt));
  return Buffer.alloc(length, period);
}
