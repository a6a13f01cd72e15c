/** Connections between holders of one secret: TLS 1.3 with a pre-shared key, carrying typed messages. */
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { badInput, readChunks, readLines } from '../nodes/text.js';
import { hash } from '../protocol/bytes.js';
import type { Codec } from '../protocol/codec.js';
import type { Address } from '../protocol/membership.js';
import { cannotListen, codeOf, explain } from '../transport/system-errors.js';
import { frameHeader, FrameReader, HEARTBEAT } from '../transport/tcp/frames.js';
import type { Report } from './measure.js';

const [LEAST_SECRET_BYTES, MOST_SECRET_BYTES] = [16, 4096];
const [BEAT_MS, HANDSHAKE_BEATS] = [1000, 10];
const MOST_CONNECTIONS = 8192;
/** Node's pre-shared keys work only with suites that hash with SHA-256. */
const TLS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256', noDelay: true } as const;

/** Why a link closed, if its handshake failed. */
export const WRONG_SECRET = 'it has another secret, or is another program or version';

/** What two ends must have in common. */
export interface Dialect<M> {
  /** With its version. It goes into the key, so different programs never hear each other. */
  readonly name: string;
  readonly format: Codec<M>;
  readonly maxMessageBytes: number;
  /** A link is dead after so many seconds without a byte. */
  readonly silentSeconds: number;
}

/** The same text gives the same bytes, however an editor or a shell has saved it. What is no text stays as it is. */
async function withoutLayout(saved: Buffer): Promise<Buffer> {
  let text = '';
  try {
    for await (const line of readLines(Readable.from([saved]), 'The secret', MOST_SECRET_BYTES))
      text += line.text.trim();
  } catch {
    return saved;
  }
  return Buffer.from(text);
}

/** Reads a file of random text or random bytes. */
export async function readSecret(file: string): Promise<Buffer> {
  const refuse = (why: string): Error =>
    badInput(`The secret in ${file} is too ${why} bytes. Make one with: openssl rand -hex 32 > FILE`);
  let saved = Buffer.of();
  for await (const chunk of readChunks(file)) {
    saved = Buffer.concat([saved, chunk]);
    if (saved.length > MOST_SECRET_BYTES) throw refuse(`long: it may have ${MOST_SECRET_BYTES}`);
  }
  const secret = await withoutLayout(saved);
  if (secret.length < LEAST_SECRET_BYTES) throw refuse(`short: it needs ${LEAST_SECRET_BYTES}`);
  return secret;
}

/** One connection. Set its handlers in the turn that makes it. */
export class SecretLink<M> {
  onMessage: (message: M) => void = () => {};
  /** `isFree` has become true. */
  onFree: () => void = () => {};
  /** Resolves with the reason, in words. */
  readonly closed: Promise<string>;
  private why: string | undefined;

  constructor(
    private readonly socket: TLSSocket,
    private readonly dialect: Dialect<M>,
    private isSecure: boolean,
  ) {
    const reader = new FrameReader(dialect.maxMessageBytes);
    reader.trustsLengths = true;
    // Beats are counted, and not time, so that a pause of this process is not blamed on the other.
    let silentBeats = 0;
    const beat = setInterval(() => {
      if (++silentBeats > (this.isSecure ? dialect.silentSeconds : HANDSHAKE_BEATS)) this.close('no answer');
      else if (this.isFree) socket.write(HEARTBEAT);
    }, BEAT_MS);
    if (!isSecure) socket.cork();
    socket.once('secureConnect', () => ((this.isSecure = true), socket.uncork(), this.onFree()));
    socket.on('drain', () => this.onFree());
    socket.on('error', (error) => {
      const code = codeOf(error);
      this.close(!this.isSecure && code.startsWith('ERR_SSL_') ? WRONG_SECRET : explain(code));
    });
    socket.on('data', (bytes: Buffer) => {
      silentBeats = 0;
      for (reader.push(bytes); reader.hasInput && socket.writable;) {
        const frame = reader.next();
        const message = Buffer.isBuffer(frame) ? dialect.format.decode(frame) : undefined;
        if (message) this.onMessage(message);
        else if (frame) this.close('it sent a malformed message');
      }
    });
    this.closed = new Promise((resolve) =>
      socket.once('close', () => (clearInterval(beat), resolve(this.why ?? 'it closed the connection'))),
    );
  }

  /** Whether the system has taken nearly all that was sent. */
  get isFree(): boolean {
    return this.isSecure && this.socket.writable && !this.socket.writableNeedDrain;
  }

  get queuedBytes(): number {
    return this.socket.writableLength;
  }

  /** Does nothing on a closed link. */
  send(message: M): void {
    if (!this.socket.writable) return;
    const bytes = this.dialect.format.encode(message);
    this.socket.write(Buffer.concat([frameHeader(bytes.length), bytes]));
  }

  /** Sends a last message, hears no more, and resolves once the other end has closed too. */
  async end(message: M): Promise<void> {
    this.send(message);
    this.socket.end();
    const patience = setTimeout(() => this.close(), HANDSHAKE_BEATS * BEAT_MS);
    await this.closed;
    clearTimeout(patience);
  }

  close(why?: string): void {
    this.why ??= why;
    this.socket.destroy();
  }
}

const keyOf = (secret: Buffer, name: string): Buffer => hash(Buffer.from(`chopchop/${name}\0`), secret);

/** What is sent before the other end has shown that it holds the secret waits until it has. */
export function dial<M>({ host, port }: Address, secret: Buffer, dialect: Dialect<M>): SecretLink<M> {
  const socket = connect({
    ...TLS,
    host,
    port,
    // A listener may answer with a certificate instead of the key, so none is trusted.
    ca: [],
    checkServerIdentity: () => new Error(WRONG_SECRET),
    pskCallback: () => ({ identity: 'chopchop', psk: keyOf(secret, dialect.name) }),
  });
  return new SecretLink(socket.setNoDelay(), dialect, false);
}

/** Hands on the callers that hold the secret. Returns a function that closes the port and all their links. */
export async function listen<M>(
  address: Address,
  { secret, dialect, report }: { secret: Buffer; dialect: Dialect<M>; report: Report },
  accept: (link: SecretLink<M>) => void,
): Promise<() => void> {
  const server = createServer(
    { ...TLS, handshakeTimeout: HANDSHAKE_BEATS * BEAT_MS, pskCallback: () => keyOf(secret, dialect.name) },
    (socket) => accept(new SecretLink(socket, dialect, true)),
  );
  server.maxConnections = MOST_CONNECTIONS;
  const sockets = new Set<{ destroy(): void }>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  let hasWarned = false;
  server.on('tlsClientError', (error, socket) => {
    socket.destroy();
    if (hasWarned || !codeOf(error).startsWith('ERR_SSL_')) return;
    hasWarned = true;
    report(`Refused a caller: ${WRONG_SECRET}.`);
  });
  await once(server.listen(address.port, address.host), 'listening').catch((error: unknown) => {
    throw cannotListen('TCP', address, error);
  });
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}
