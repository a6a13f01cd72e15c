import { shareBy } from '../protocol/crypto.js';

export interface ShareRequest {
  readonly secret: Uint8Array;
  readonly statement: Uint8Array;
}

/** The shares, back to back. */
export default function signAll(requests: readonly ShareRequest[]): Uint8Array {
  return new Uint8Array(Buffer.concat(requests.map(({ secret, statement }) => shareBy(secret, statement))));
}
