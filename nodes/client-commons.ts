import type { ClientContext } from '../actors/client/context.js';
import type { Environment } from '../actors/runtime/environment.js';
import type { Committee } from '../protocol/committee.js';
import { type Crypto, multiSecret, type Signer } from '../protocol/crypto.js';
import { type Address, committeeOf, epochOf, type Membership } from '../protocol/membership.js';
import { formatAddress } from '../transport/addresses.js';
import type { SharePool } from './share-pool.js';
import { Turnstile } from './turnstile.js';

const [MOST_CLUSTERS, MOST_BROKER_LISTS] = [16, 256];
/** So many clients start at the same broker, where they share a batch and its certificate. */
const CLIENTS_PER_BROKER = 32;

interface Company {
  /** It remembers the certificates that held, so all clients of a batch pay for one check. */
  readonly committee: Committee;
  /** By list of brokers, so that the clients of a dead one keep no others waiting. */
  readonly turnstiles: Map<string, Turnstile>;
  /** Random, so that processes spread over all brokers. */
  offset?: number;
  clients: number;
}

/** One client's part in what is shared. Closing it leaves. */
export interface Seat extends Pick<ClientContext, 'turn' | 'makeShare'> {
  /** Of the clients that have the same brokers. */
  readonly turnstile: Readonly<Pick<Turnstile, 'turnsEnded'>>;
  firstBroker(): number;
  close(): Promise<void>;
}

/** A table that is full starts afresh. Whoever has one of its values keeps it. */
function remembered<T>(table: Map<string, T>, key: string, most: number, make: () => T): T {
  if (!table.has(key)) {
    if (table.size >= most) table.clear();
    table.set(key, make());
  }
  return table.get(key)!;
}

/** What the clients of one process share, so that thousands of them cost little more than one. */
export class ClientCommons {
  private readonly companies = new Map<string, Company>();

  constructor(
    private readonly crypto: Crypto,
    private readonly environment: Pick<Environment, 'clock' | 'randomBytes'>,
    private readonly pool?: SharePool,
  ) {}

  committee(membership: Membership): Committee {
    return this.companyOf(membership).committee;
  }

  join(membership: Membership, brokers: readonly Address[], seed: Buffer, signer: Signer): Seat {
    const company = this.companyOf(membership);
    const list = brokers.map(formatAddress).join();
    const newTurnstile = (): Turnstile => new Turnstile(this.environment.clock);
    const turnstile = remembered(company.turnstiles, list, MOST_BROKER_LISTS, newTurnstile);
    const turn = turnstile.newTurn();
    const group = Math.floor(company.clients++ / CLIENTS_PER_BROKER);
    let secret: Buffer | undefined;
    return {
      turn,
      turnstile,
      makeShare: async (statement) =>
        this.pool?.sign((secret ??= multiSecret(seed)), statement) ?? signer.multiSign(statement),
      firstBroker: () =>
        (group + (company.offset ??= this.environment.randomBytes(2).readUInt16LE())) % brokers.length,
      async close() {
        company.clients--;
        turn.end();
      },
    };
  }

  private companyOf(membership: Membership): Company {
    return remembered(this.companies, epochOf(membership).id.toString('latin1'), MOST_CLUSTERS, () => ({
      committee: committeeOf(membership, this.crypto),
      turnstiles: new Map(),
      clients: 0,
    }));
  }
}
