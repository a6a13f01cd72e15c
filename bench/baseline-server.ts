/** The paper's baseline: an ordering backend alone, with every server checking every client's signature. */
import { filter } from 'rxjs';
import type { OrderingBackend } from '../actors/ordering/port.js';
import { launch, type Term } from '../nodes/life.js';
import type { NodeFolder } from '../nodes/node-folder.js';
import { type NodeOptions, type RunningNode, systemPlatform } from '../nodes/node.js';
import { asBuffer, hash, hex } from '../protocol/bytes.js';
import { realCrypto, SIGNATURE_BYTES, SIGNING_KEY_BYTES } from '../protocol/crypto.js';
import { committeeOf } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { socketTransport } from '../transport/socket-transport.js';

export const BASELINE_MESSAGES = 400;
/** Each is a key, a signature, and what it signs: a sequence number and a message of 8 bytes each. */
export const BASELINE_SIGNED_BYTES = 16;
const ROW_BYTES = SIGNING_KEY_BYTES + SIGNATURE_BYTES + BASELINE_SIGNED_BYTES;

function isSigned(payload: Buffer): boolean {
  for (let at = 0; at < payload.length; at += ROW_BYTES) {
    const [signature, signed] = [at + SIGNING_KEY_BYTES, at + SIGNING_KEY_BYTES + SIGNATURE_BYTES];
    const parts = [
      payload.subarray(at, signature),
      payload.subarray(signed, at + ROW_BYTES),
      payload.subarray(signature, signed),
    ] as const;
    if (!realCrypto.verify(...parts)) return false;
  }
  return true;
}

/** Orders what the broker sends, and answers each payload with its hash. It lives for one short run. */
export function startBaselineServer(
  options: NodeFolder & NodeOptions & { ordering: OrderingBackend },
): Promise<RunningNode> {
  const { membership, metrics } = options;
  const [committee, seed] = [committeeOf(membership), asBuffer(options.seed)];
  const signer = realCrypto.signer(seed);
  const me = membership.servers.findIndex(({ signingKey }) => signingKey.equals(signer.signingKey));
  async function start({ runtime, own }: Term): Promise<void> {
    const store = own(await openDataFolder(options.storage, { ...committee, ...signer }));
    const links = own(await socketTransport().links(seed, { membership }));
    const [valid, delivered] = [new Set<string>(), new Set<string>()];
    const ordering = options.ordering.start(runtime, {
      committee,
      me,
      signer,
      store,
      mayHaveLostVotes: false,
      received$: links.received$.pipe(filter(({ from }) => committee.isServer(from))),
      connected$: links.connected$.pipe(filter((peer) => committee.isServer(peer))),
      send: (to, bytes) => to.forEach((peer) => links.send(peer, bytes)),
      isValid: (payload) =>
        valid.has(hex(hash(payload))) || (isSigned(payload) && !!valid.add(hex(hash(payload)))),
      isSettled: (payload) => delivered.has(hex(hash(payload))),
    });
    runtime.drain(
      links.received$,
      ({ from, bytes }) => from === committee.size && ordering.submit(bytes, from),
    );
    let next = 1;
    runtime.drain(ordering.decided$, (last) => {
      for (; next <= last; next++) {
        for (const digest of ordering.read(next)!.payloads.map((payload) => hash(payload))) {
          delivered.add(hex(digest));
          metrics?.count('messages_delivered', BASELINE_MESSAGES);
          links.send(committee.size, digest);
        }
      }
    });
  }
  return launch(`server-${me}`, systemPlatform(options), (life) => life.run(start).then(() => ({})));
}
