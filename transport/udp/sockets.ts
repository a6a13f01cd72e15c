import { randomBytes } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { systemClock } from '../../protocol/clock.js';
import type { Address, Membership } from '../../protocol/membership.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { noLogger } from '../../protocol/observability.js';
import { cannotListen, formatAddress, resolveHost } from '../addresses.js';
import type { BrokerLink, Gateway, LinkOptions } from '../ports.js';
import { BrokerSide } from './broker-side.js';
import { ClientSide } from './client-side.js';
import type { Io } from './endpoint.js';

/** Largest first: Linux grants what it may of any request, while other systems refuse. */
const SOCKET_BUFFER_BYTES = [32 * 2 ** 20, 4 * 2 ** 20, 2 ** 20];
/** Node queues without bound what the kernel will not take yet. */
const MOST_UNSENT_DATAGRAMS = 4096;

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

async function bind(ip: string, port: number): Promise<Socket> {
  const isIPv6 = ip.includes(':');
  const socket = createSocket({
    type: isIPv6 ? 'udp6' : 'udp4',
    // Node looks up every destination, even a numeric one, and that waits for the next tick.
    lookup: (address, _options, found) => found(null, address, isIPv6 ? 6 : 4),
  });
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address: ip, port, exclusive: true });
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
  enlargeBuffers(socket);
  // A failed read is a lost datagram.
  return socket.on('error', () => {});
}

function close(socket: Socket): Promise<void> {
  return new Promise((resolve) => socket.close(resolve));
}

function ioThrough(currentSocket: () => Socket | undefined): Io {
  let room = 0;
  return {
    ...systemClock,
    defer: (call) => void setImmediate(call),
    random: randomBytes,
    send(datagram, ip, port) {
      const socket = currentSocket();
      // Node throws on port 0, which a forged datagram can come from. With no callback it drops other errors.
      if (!socket || port === 0) return;
      if (room <= 0) room = MOST_UNSENT_DATAGRAMS - socket.getSendQueueCount();
      if (room-- > 0) socket.send(datagram, port, ip);
    },
  };
}

export async function openGateway(address: Address, options: LinkOptions): Promise<Gateway> {
  const local = { host: options.bindHost ?? address.host, port: address.port };
  let socket: Socket;
  try {
    socket = await bind(await resolveHost(local.host), local.port);
  } catch (cause) {
    throw cannotListen('UDP', local, cause);
  }
  let closing: Promise<void> | undefined;
  const side = new BrokerSide(
    ioThrough(() => (closing ? undefined : socket)),
    options,
  );
  socket.on('message', (bytes, from) => side.receive(bytes, from.address, from.port));
  return {
    received$: side.received$,
    closed$: side.closed$,
    send: (session, bytes) => side.send(session, bytes),
    bindingOf: (session) => side.bindingOf(session),
    hostOf: (session) => side.hostOf(session),
    close() {
      side.close();
      return (closing ??= close(socket));
    },
  };
}

/** The socket that links to one broker share, which follows the broker's name. */
class SharedSocket {
  readonly side: ClientSide;
  users = 0;

  private socket?: Socket;
  private localIp?: string;
  private lookups = 0;
  private locating = false;
  private closed = false;

  constructor(
    private readonly broker: Address,
    options: LinkOptions,
  ) {
    const io = ioThrough(() => this.socket);
    this.side = new ClientSide(io, broker, options, () => void this.locate());
    void this.locate();
  }

  async close(): Promise<void> {
    const { socket } = this;
    this.closed = true;
    this.socket = undefined;
    this.side.close();
    if (socket) await close(socket);
  }

  private async locate(): Promise<void> {
    if (this.locating) return;
    this.locating = true;
    try {
      const ip = await resolveHost(this.broker.host, this.lookups++);
      const localIp = ip.includes(':') ? '::' : '0.0.0.0';
      if (localIp !== this.localIp) {
        const socket = await bind(localIp, 0);
        if (this.closed) return await close(socket);
        this.socket?.close();
        this.socket = socket.on('message', (bytes) => this.side.receive(bytes));
        this.localIp = localIp;
      }
      if (!this.closed) this.side.moveTo(ip);
    } catch {
      // The hellos go unanswered, which is reported and brings us back here.
    } finally {
      this.locating = false;
    }
  }
}

/** Links that share a socket also share the metrics of the first. */
export class SocketDialers {
  private readonly sockets = new Map<string, SharedSocket>();
  private readonly clusterIds = new WeakMap<Membership, string>();

  dial(broker: Address, options: LinkOptions): BrokerLink {
    const { membership } = options;
    const clusterId = this.clusterIds.get(membership) ?? clusterIdOf(membership).toString('hex');
    this.clusterIds.set(membership, clusterId);
    const key = `${clusterId} ${formatAddress(broker)}`;
    const shared = this.sockets.get(key) ?? new SharedSocket(broker, options);
    this.sockets.set(key, shared);
    shared.users++;
    const link = shared.side.add(options.onRefused, options.log ?? noLogger);
    return {
      events$: link.events$,
      send: (bytes) => link.send(bytes),
      close: async () => {
        if (link.closed) return;
        shared.side.remove(link);
        if (--shared.users > 0) return;
        this.sockets.delete(key);
        await shared.close();
      },
    };
  }
}
