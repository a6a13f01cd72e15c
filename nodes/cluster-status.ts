import { firstValueFrom, of, timeout } from 'rxjs';
import type { ServerStatus } from '../actors/server/reporter.js';
import { hex } from '../protocol/bytes.js';
import { asError } from '../protocol/errors.js';
import type { Address, Membership } from '../protocol/membership.js';
import { socketTransport } from '../transport/socket-transport.js';
import type { ReportedReadiness, ServerReader } from './server-reader.js';

const PATIENCE_MS = 2500;

export interface NodeState {
  readonly index: number;
  readonly up: boolean;
  /** Why it is down, or not ready. */
  readonly cause?: string;
}

export interface ServerState extends NodeState, ReportedReadiness, Pick<ServerStatus, 'diverged' | 'drift'> {
  readonly height?: number;
  readonly digest?: string;
  readonly view?: number;
  readonly leader?: number;
  readonly oldestHeight?: number;
  readonly clients?: number;
}

/** Of the servers that `reader.membership` has when this resolves. */
export async function serverStates(reader: ServerReader): Promise<ServerState[]> {
  const { membership } = reader;
  const states = await Promise.all(
    membership.servers.map(async (_, index) => {
      try {
        const status = await reader.report(index, PATIENCE_MS);
        return { index, up: true, ...status, digest: hex(status.digest) };
      } catch (error) {
        return { index, up: false, cause: asError(error).message };
      }
    }),
  );
  return reader.membership === membership ? states : serverStates(reader);
}

/** A broker is up if it opens a session. */
export function brokerStates(membership: Membership): Promise<NodeState[]> {
  const transport = socketTransport();
  async function probe({ address }: { address: Address }, index: number): Promise<NodeState> {
    let cause = 'It does not answer.';
    const link = transport.dial(address, { membership, onRefused: (refusal) => (cause = refusal.message) });
    const opened = await firstValueFrom(
      link.events$.pipe(timeout({ first: PATIENCE_MS, with: () => of(undefined) })),
    );
    await link.close();
    return opened ? { index, up: true } : { index, up: false, cause };
  }
  return Promise.all(membership.brokers.map(probe));
}
