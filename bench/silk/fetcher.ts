import { type Job, keepLinked, type Link, WINDOW_CHUNKS } from './messages.js';
import type { Target } from './target.js';

/** The sender does not step in for a receiver that is away for less. A busy host's first handshakes take seconds. */
const [GRACE_MS, LOOK_MS] = [10_000, 500];

interface Peer {
  /** What it has, and this receiver lacks. */
  readonly offered: Set<number>;
  /** The chunks asked for on each connection. */
  readonly asked: Map<Link, Set<number>>;
  /** Undefined while it is heard. */
  awaySinceMs?: number;
}

/** What a fetcher tells its receiver. */
interface Owner {
  /** False if the bytes are not that chunk's. */
  take(chunk: number, bytes: Buffer): boolean;
  cutOff(from: number[]): void;
}

/** Gets a receiver's missing chunks from the other receivers, each from one of them, until `signal` aborts. */
export function fetchFromPeers(
  { run, you, receivers, connections }: Job,
  { held }: Target,
  { secret, signal }: { secret: Buffer; signal: AbortSignal },
  owner: Owner,
): void {
  const peers = new Map<number, Peer>();
  const underWay = new Set<number>();

  function ask({ offered, asked }: Peer): void {
    for (const chunk of offered) {
      if (held[chunk]) offered.delete(chunk);
      if (held[chunk] || underWay.has(chunk)) continue;
      const [link, chunks] = [...asked].reduce((a, b) => (b[1].size < a[1].size ? b : a));
      if (chunks.size >= WINDOW_CHUNKS) return;
      chunks.add(chunk);
      underWay.add(chunk);
      link.send({ type: 'want', chunk });
    }
  }

  for (const [index, address] of receivers.entries()) {
    if (index === you) continue;
    const peer: Peer = { offered: new Set(), asked: new Map(), awaySinceMs: performance.now() };
    peers.set(index, peer);
    let isBarred = false;
    void keepLinked({ address, secret, connections }, signal, (links) => {
      if (!isBarred) links[0].send({ type: 'watch', run, you: index });
      for (const link of links) {
        const asked = new Set<number>();
        peer.asked.set(link, asked);
        link.onMessage = (message) => {
          if (message.type === 'have') {
            peer.awaySinceMs = undefined;
            for (const chunk of message.chunks) if (held[chunk] === 0) peer.offered.add(chunk);
          } else if (message.type === 'chunk' && asked.delete(message.chunk)) {
            underWay.delete(message.chunk);
            isBarred ||= !owner.take(message.chunk, message.bytes);
            if (isBarred) return link.close();
          }
          ask(peer);
        };
      }
      return () => {
        peer.awaySinceMs ??= performance.now();
        for (const chunks of peer.asked.values()) for (const chunk of chunks) underWay.delete(chunk);
        peer.asked.clear();
        peer.offered.clear();
        peers.forEach(ask);
      };
    });
  }

  const looking = setInterval(() => {
    const isCutOff = ({ awaySinceMs = Infinity }: Peer): boolean =>
      performance.now() - awaySinceMs > GRACE_MS;
    owner.cutOff([...peers].flatMap(([index, peer]) => (isCutOff(peer) ? index : [])));
  }, LOOK_MS);
  signal.addEventListener('abort', () => clearInterval(looking));
}
