import { randomBytes } from 'node:crypto';
import { filter, firstValueFrom, skip } from 'rxjs';
import { hash, hex } from '../../protocol/bytes.js';
import { realCrypto, SEED_BYTES, SIGNATURE_BYTES, SIGNING_KEY_BYTES } from '../../protocol/crypto.js';
import type { Baseline } from './baseline.js';

const MESSAGES = 400;
/** Each is a key, a signature, and what it signs: a sequence number and a message of 8 bytes each. */
const SIGNED_BYTES = 16;
const ROW_BYTES = SIGNING_KEY_BYTES + SIGNATURE_BYTES + SIGNED_BYTES;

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

/** An ordering backend alone, with every server checking every client's signature. Messages have 8 bytes. */
export const orderingAlone: Baseline = {
  window: 8,

  /** Orders what the load client sends, and answers each payload with its hash. */
  serve(runtime, { links, loadClient, startOrdering, deliver }) {
    const [valid, delivered] = [new Set<string>(), new Set<string>()];
    const ordering = startOrdering({
      received$: links.received$,
      send: (to, bytes) => to.forEach((peer) => links.send(peer, bytes)),
      isValid: (payload) =>
        valid.has(hex(hash(payload))) || (isSigned(payload) && !!valid.add(hex(hash(payload)))),
      isSettled: (payload) => delivered.has(hex(hash(payload))),
    });
    runtime.drain(links.received$, ({ from, bytes }) => from === loadClient && ordering.submit(bytes, from));
    let next = 1;
    runtime.drain(ordering.decided$, (last) => {
      for (; next <= last; next++) {
        for (const digest of ordering.read(next)!.payloads.map((payload) => hash(payload))) {
          delivered.add(hex(digest));
          deliver(digest, MESSAGES);
          links.send(loadClient, digest);
        }
      }
    });
  },

  loads(links, committee) {
    const signer = realCrypto.signer(randomBytes(SEED_BYTES));
    const signedRow = (): Buffer[] => {
      const signed = randomBytes(SIGNED_BYTES);
      return [signer.signingKey, signer.sign(signed), signed];
    };
    return () => {
      const payload = Buffer.concat(Array.from({ length: MESSAGES }, signedRow).flat());
      const digest = hash(payload);
      return {
        messages: MESSAGES,
        async submit() {
          for (const server of committee.indexes) links.send(server, payload);
          await firstValueFrom(
            links.received$.pipe(
              filter(({ bytes }) => bytes.equals(digest)),
              skip(committee.faults),
            ),
          );
        },
      };
    };
  },
};
