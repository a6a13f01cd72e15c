import {
  constants,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  sign,
  X509Certificate,
} from 'node:crypto';
import type { SecureContextOptions, TLSSocket } from 'node:tls';
import { signingSecret } from '../../protocol/crypto.js';

const PKCS8_ED25519_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');
const [INTEGER, BIT_STRING, OID, UTF8, UTC_TIME, TIME, SEQUENCE, SET] = [2, 3, 6, 12, 23, 24, 48, 49];

export interface Identity {
  readonly signingKey: Buffer;
  readonly tls: SecureContextOptions;
}

/** One DER value of under 256 bytes. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const length = body.length < 128 ? [body.length] : [0x81, body.length];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

/** TLS wants a certificate around the key. Peers pin the key and read nothing else in it. */
function selfSignedCertificate(secret: KeyObject): string {
  const ed25519 = der(SEQUENCE, der(OID, Buffer.of(43, 101, 112)));
  const commonName = der(SEQUENCE, der(OID, Buffer.of(85, 4, 3)), der(UTF8, Buffer.from('chopchop')));
  const name = der(SEQUENCE, der(SET, commonName));
  const always = der(
    SEQUENCE,
    der(UTC_TIME, Buffer.from('700101000000Z')),
    der(TIME, Buffer.from('99991231235959Z')),
  );
  const key = createPublicKey(secret).export({ type: 'spki', format: 'der' });
  const body = der(SEQUENCE, der(INTEGER, Buffer.of(1)), ed25519, name, always, name, key);
  const certificate = der(SEQUENCE, body, ed25519, der(BIT_STRING, Buffer.of(0), sign(null, body, secret)));
  return `-----BEGIN CERTIFICATE-----\n${certificate.toString('base64')}\n-----END CERTIFICATE-----\n`;
}

function rawKey(key: KeyObject): Buffer {
  return Buffer.from(key.export({ format: 'jwk' }).x ?? '', 'base64url');
}

export function identityOf(seed: Buffer): Identity {
  const pkcs8 = Buffer.concat([PKCS8_ED25519_PREFIX, signingSecret(seed)]);
  const secret = createPrivateKey({ key: pkcs8, format: 'der', type: 'pkcs8' });
  return {
    signingKey: rawKey(createPublicKey(secret)),
    tls: {
      key: secret.export({ type: 'pkcs8', format: 'pem' }),
      cert: selfSignedCertificate(secret),
      // No authority is trusted, so none need be loaded.
      ca: [],
      minVersion: 'TLSv1.3',
      ciphers: 'TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256',
      honorCipherOrder: true,
      ecdhCurve: 'X25519',
      sigalgs: 'ed25519',
      // Without resumption every connection proves its key anew.
      secureOptions: constants.SSL_OP_NO_TICKET,
    },
  };
}

/** The key that the peer proved in the TLS handshake, if it showed one. */
export function provenKey(socket: TLSSocket): Buffer | undefined {
  try {
    // `getPeerX509Certificate` leaks the rest of the peer's chain.
    const key = new X509Certificate(socket.getPeerCertificate().raw).publicKey;
    return key.asymmetricKeyType === 'ed25519' ? rawKey(key) : undefined;
  } catch {
    return undefined;
  }
}
