import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { EMPTY } from '../../protocol/bytes.js';

/** With this much unfed, the socket pauses. Below it, a peer that hangs up is still noticed. */
const PAUSE_AT_BYTES = 4096;

type Done = (error?: Error | null) => void;

/**
 * Stands between TCP and TLS. Given the socket itself, TLS would work through whatever a peer sends, such
 * as hundreds of certificates, before any limit could apply. Here it gets only what `feed` passes on.
 */
export class Wire extends Duplex {
  private unfed: Buffer = EMPTY;

  constructor(
    private readonly tcp: Socket,
    onInput: () => void,
  ) {
    super();
    tcp.on('data', (chunk: Buffer) => {
      this.unfed = this.hasInput ? Buffer.concat([this.unfed, chunk]) : chunk;
      onInput();
      if (this.unfed.length >= PAUSE_AT_BYTES) tcp.pause();
    });
  }

  get hasInput(): boolean {
    return this.unfed.length > 0;
  }

  /** What has come and has not been fed. */
  get waiting(): Buffer {
    return this.unfed;
  }

  /** Returns how many bytes TLS got. */
  feed(mostBytes: number): number {
    const bytes = this.unfed.subarray(0, mostBytes);
    this.unfed = bytes.length < this.unfed.length ? this.unfed.subarray(mostBytes) : EMPTY;
    if (!this.hasInput) this.tcp.resume();
    // `push` may put the work off to a later tick, where nobody would be charged for it.
    this.emit('data', bytes);
    return bytes.length;
  }

  override _read(): void {}

  override _writev(parts: { chunk: Buffer }[], done: Done): void {
    const { tcp } = this;
    // The peer has hung up, but its last frames may still wait to be read.
    if (!tcp.writable) return done();
    if (parts.length === 1) return void tcp.write(parts[0].chunk, () => done());
    tcp.cork();
    parts.forEach(({ chunk }, i) => tcp.write(chunk, i === parts.length - 1 ? () => done() : undefined));
    tcp.uncork();
  }
}
