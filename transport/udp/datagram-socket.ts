import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { systemCalls } from '../../protocol/kernel.js';

/** Largest first: Linux grants what it may of any request, while other systems refuse. */
const SOCKET_BUFFER_BYTES = [32 * 2 ** 20, 4 * 2 ** 20, 2 ** 20];
/** Node queues without bound what the system will not take yet. */
const MOST_UNSENT_DATAGRAMS = 4096;
/** A slot, as kernel/datagrams.c lays it out. */
const [PORT_AT, LENGTH_AT, BYTES_AT, SLOT_BYTES] = [4, 6, 8, 1280];
const SLOTS = 64;

type SlotCall = (slots: Buffer, count: number, descriptor: number) => number;
export type BulkCalls = Record<'openSocket' | 'receiveDatagrams' | 'sendDatagrams', SlotCall>;

export const kernelCalls = (): BulkCalls | undefined => systemCalls<BulkCalls>('openSocket');

export interface DatagramSocket {
  onDatagram: (bytes: Buffer, ip: string, port: number) => void;
  /** How much the system holds for this socket before it drops datagrams. */
  readonly receiveBufferBytes: number;
  /** Best effort. */
  send(datagram: Buffer, ip: string, port: number): void;
  close(): Promise<void>;
}

/** One system call, and one allocation, for each datagram. */
class PlainSocket implements DatagramSocket {
  onDatagram: DatagramSocket['onDatagram'] = () => {};
  protected isClosed = false;
  private room = 0;

  constructor(private readonly socket: Socket) {
    socket.on('message', (bytes, { address, port }) => this.received(bytes, address, port));
    // A failed read is a lost datagram.
    socket.on('error', () => {});
  }

  get receiveBufferBytes(): number {
    // Linux reports twice what it granted, the rest being for its own records.
    return this.socket.getRecvBufferSize() / (process.platform === 'linux' ? 2 : 1);
  }

  send(datagram: Buffer, ip: string, port: number): void {
    // Node throws on port 0, which a forged datagram can come from. With no callback it drops other errors.
    if (this.isClosed || port === 0) return;
    if (this.room <= 0) this.room = MOST_UNSENT_DATAGRAMS - this.socket.getSendQueueCount();
    if (this.room-- > 0) this.socket.send(datagram, port, ip);
  }

  close(): Promise<void> {
    this.isClosed = true;
    return new Promise((resolve) => this.socket.close(resolve));
  }

  protected received(bytes: Buffer, ip: string, port: number): void {
    this.onDatagram(bytes, ip, port);
  }
}

function ipNumber(ip: string): number {
  let [value, part] = [0, 0];
  for (let i = 0; i < ip.length; i++) {
    const digit = ip.charCodeAt(i) - 48;
    if (digit < 0) value = (value << 8) | part;
    part = digit < 0 ? 0 : 10 * part + digit;
  }
  return (value << 8) | part;
}

function writeAddress(slots: Buffer, at: number, ip: string, port: number): void {
  slots.writeInt32BE(ipNumber(ip), at);
  slots.writeUInt16BE(port, at + PORT_AT);
}

/** Node still waits for the socket. What is queued behind the datagram that wakes it is read in one call. */
class BulkSocket extends PlainSocket {
  private readonly incoming = Buffer.allocUnsafeSlow(SLOTS * SLOT_BYTES);
  private readonly outgoing = Buffer.allocUnsafeSlow(SLOTS * SLOT_BYTES);
  private queued = 0;
  private hasReadInTurn = false;
  private last = { number: 0, ip: '0.0.0.0' };

  constructor(
    socket: Socket,
    private readonly descriptor: number,
    private readonly calls: BulkCalls,
  ) {
    super(socket);
  }

  override send(datagram: Buffer, ip: string, port: number): void {
    const [{ outgoing }, at] = [this, this.queued * SLOT_BYTES];
    writeAddress(outgoing, at, ip, port);
    outgoing.writeUInt16BE(datagram.length, at + LENGTH_AT);
    outgoing.set(datagram, at + BYTES_AT);
    if (++this.queued === 1) process.nextTick(this.flush);
    if (this.queued === SLOTS) this.flush();
  }

  override close(): Promise<void> {
    this.flush();
    return super.close();
  }

  protected override received(bytes: Buffer, ip: string, port: number): void {
    this.onDatagram(bytes, ip, port);
    // Once a turn, so that a flood cannot keep the node from its other work.
    if (this.hasReadInTurn || this.isClosed) return;
    const count = this.calls.receiveDatagrams(this.incoming, SLOTS, this.descriptor);
    if (count === SLOTS) {
      this.hasReadInTurn = true;
      setImmediate(() => (this.hasReadInTurn = false));
    }
    for (let slot = 0; slot < count && !this.isClosed; slot++)
      this.open(this.incoming, slot, this.onDatagram);
  }

  private readonly flush = (): void => {
    const { queued, outgoing } = this;
    this.queued = 0;
    // The descriptor may be another file's by now.
    if (queued === 0 || this.isClosed) return;
    for (let slot = this.calls.sendDatagrams(outgoing, queued, this.descriptor); slot < queued; slot++) {
      this.open(outgoing, slot, (datagram, ip, port) => super.send(datagram, ip, port));
    }
  };

  private open(slots: Buffer, slot: number, take: DatagramSocket['onDatagram']): void {
    const at = slot * SLOT_BYTES;
    const number = slots.readInt32BE(at);
    if (number !== this.last.number)
      this.last = { number, ip: `${slots[at]}.${slots[at + 1]}.${slots[at + 2]}.${slots[at + 3]}` };
    const bytes = Buffer.allocUnsafe(slots.readUInt16BE(at + LENGTH_AT));
    slots.copy(bytes, 0, at + BYTES_AT);
    take(bytes, this.last.ip, slots.readUInt16BE(at + PORT_AT));
  }
}

function enlargeBuffers(socket: Socket): void {
  for (const bytes of SOCKET_BUFFER_BYTES) {
    try {
      socket.setRecvBufferSize(bytes);
      return socket.setSendBufferSize(bytes);
    } catch {
      continue;
    }
  }
}

export async function bindDatagrams(
  ip: string,
  port: number,
  calls: BulkCalls | undefined,
): Promise<DatagramSocket> {
  const isIPv6 = ip.includes(':');
  const socket = createSocket({
    type: isIPv6 ? 'udp6' : 'udp4',
    // Node looks up every destination, even a numeric one, and that waits for the next tick.
    lookup: (address, _options, found) => found(null, address, isIPv6 ? 6 : 4),
  });
  const local = Buffer.alloc(SLOT_BYTES);
  writeAddress(local, 0, ip, port);
  // If this fails, so does Node, which says why.
  const fd = calls && !isIPv6 ? calls.openSocket(local, 1, 0) : -1;
  try {
    const listening = once(socket, 'listening');
    socket.bind({ ...(fd < 0 ? { address: ip, port } : { fd }), exclusive: true });
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
  enlargeBuffers(socket);
  return fd < 0 ? new PlainSocket(socket) : new BulkSocket(socket, fd, calls!);
}
