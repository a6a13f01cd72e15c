import { randomBytes } from 'node:crypto';
import { systemScheduler } from '../ration.js';
import type { SessionBounds } from '../session-bounds.js';
import type { Address, Membership } from '../../protocol/membership.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { noLogger } from '../../protocol/observability.js';
import { formatAddress, resolveHost } from '../addresses.js';
import { adviseOnBuffer, adviseOnName, adviseOnWildcard } from '../binding-advice.js';
import type { BrokerLink, Gateway, LinkOptions } from '../ports.js';
import { cannotListen, codeOf } from '../system-errors.js';
import { BrokerSide } from './broker-side.js';
import { ClientSide } from './client-side.js';
import { bindDatagrams, type DatagramSocket, kernelCalls } from './datagram-socket.js';
import type { Io } from './endpoint.js';

function ioThrough(currentSocket: () => DatagramSocket | undefined): Io {
  return {
    ...systemScheduler,
    random: randomBytes,
    send: (datagram, ip, port) => currentSocket()?.send(datagram, ip, port),
  };
}

export async function openUdpGateway(
  address: Address,
  options: LinkOptions,
  bounds: SessionBounds,
): Promise<Gateway> {
  const local = { host: options.bindHost ?? address.host, port: address.port };
  const calls = kernelCalls();
  let localIp: string, socket: DatagramSocket;
  try {
    localIp = await resolveHost(local.host);
    socket = await bindDatagrams(localIp, local.port, calls);
  } catch (cause) {
    throw cannotListen('UDP', local, cause);
  }
  for (const advice of [
    adviseOnName(local.host, localIp),
    adviseOnWildcard(address.host, localIp),
    adviseOnBuffer(socket.receiveBufferBytes),
  ]) {
    if (advice) options.log?.warn({}, advice);
  }
  let closing: Promise<void> | undefined;
  const side = new BrokerSide(
    ioThrough(() => (closing ? undefined : socket)),
    options,
    bounds,
  );
  socket.onDatagram = (bytes, ip, port) => side.receive(bytes, ip, port);
  return {
    received$: side.received$,
    closed$: side.closed$,
    send: (session, bytes) => side.send(session, bytes),
    bindingOf: (session) => side.bindingOf(session),
    hostOf: (session) => side.hostOf(session),
    follow: (membership) => side.follow(membership),
    close() {
      side.close();
      return (closing ??= socket.close());
    },
  };
}

/** The socket that links to one broker share, which follows the broker's name and is replaced if it hears nothing. */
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
    this.side = new ClientSide(io, broker, options, (isStale) => void this.locate(isStale));
    void this.locate();
  }

  async close(): Promise<void> {
    const { socket } = this;
    this.closed = true;
    this.socket = undefined;
    this.side.close();
    await socket?.close();
  }

  private async locate(isStale = false): Promise<void> {
    // The next attempt makes up for one that fails, or is skipped.
    if (isStale) this.localIp = undefined;
    if (this.locating) return;
    this.locating = true;
    try {
      const ip = await resolveHost(this.broker.host, this.lookups++);
      const localIp = ip.includes(':') ? '::' : '0.0.0.0';
      if (localIp !== this.localIp) {
        // The old one is still open, so this one gets another port.
        const socket = await bindDatagrams(localIp, 0, kernelCalls());
        if (this.closed) return await socket.close();
        void this.socket?.close();
        socket.onDatagram = (bytes) => this.side.receive(bytes);
        this.socket = socket;
        this.localIp = localIp;
      }
      this.side.obstacle = undefined;
      if (!this.closed) this.side.moveTo(ip);
    } catch (error) {
      // The hellos go unanswered, which is reported with this cause and brings us back here.
      this.side.obstacle = codeOf(error);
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
