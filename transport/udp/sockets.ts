import { randomBytes } from 'node:crypto';
import { systemClock } from '../../protocol/clock.js';
import type { Address, Membership } from '../../protocol/membership.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { noLogger } from '../../protocol/observability.js';
import { cannotListen, formatAddress, resolveHost } from '../addresses.js';
import type { BrokerLink, Gateway, LinkOptions } from '../ports.js';
import { BrokerSide } from './broker-side.js';
import { ClientSide } from './client-side.js';
import { bindDatagrams, type DatagramSocket, kernelCalls } from './datagram-socket.js';
import type { Io } from './endpoint.js';

function ioThrough(currentSocket: () => DatagramSocket | undefined): Io {
  return {
    ...systemClock,
    defer: (call) => void setImmediate(call),
    random: randomBytes,
    send: (datagram, ip, port) => currentSocket()?.send(datagram, ip, port),
  };
}

export async function openGateway(address: Address, options: LinkOptions): Promise<Gateway> {
  const local = { host: options.bindHost ?? address.host, port: address.port };
  let socket: DatagramSocket;
  try {
    socket = await bindDatagrams(await resolveHost(local.host), local.port, kernelCalls());
  } catch (cause) {
    throw cannotListen('UDP', local, cause);
  }
  let closing: Promise<void> | undefined;
  const side = new BrokerSide(
    ioThrough(() => (closing ? undefined : socket)),
    options,
  );
  socket.onDatagram = (bytes, ip, port) => side.receive(bytes, ip, port);
  return {
    received$: side.received$,
    closed$: side.closed$,
    send: (session, bytes) => side.send(session, bytes),
    bindingOf: (session) => side.bindingOf(session),
    hostOf: (session) => side.hostOf(session),
    close() {
      side.close();
      return (closing ??= socket.close());
    },
  };
}

/** The socket that links to one broker share, which follows the broker's name. */
class SharedSocket {
  readonly side: ClientSide;
  users = 0;

  private socket?: DatagramSocket;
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
    await socket?.close();
  }

  private async locate(): Promise<void> {
    if (this.locating) return;
    this.locating = true;
    try {
      const ip = await resolveHost(this.broker.host, this.lookups++);
      const localIp = ip.includes(':') ? '::' : '0.0.0.0';
      if (localIp !== this.localIp) {
        const socket = await bindDatagrams(localIp, 0, kernelCalls());
        if (this.closed) return await socket.close();
        void this.socket?.close();
        socket.onDatagram = (bytes) => this.side.receive(bytes);
        this.socket = socket;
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
