import { z } from 'zod';
import type { Clients } from '../actors/server/support/application.js';
import { asBuffer, HASH_BYTES } from '../protocol/bytes.js';
import { ChopChopError } from '../protocol/errors.js';
import { isUnassigned, MAX_WORD, parameter } from './operation.js';

/** With these bounds all the money of 2^32 clients stays below 2^53, so no balance can overflow. */
const MOST_OPENING_BALANCE = 1_000_000;
const MOST_LISTED_MONEY = 2 ** 52;

/** The money that clients start with, in Payments and in the Auction. */
export interface MoneySettings {
  /** What each client starts with, unless it is listed. 1,000 by default. */
  readonly openingBalance?: number;
  /** Opening balances by client id, or by public key as `chopchop identity` prints it. A key counts before an id. */
  readonly balances?: Readonly<Record<string, number>>;
}

const settingsShape = z.strictObject({
  openingBalance: z.int().min(0).max(MOST_OPENING_BALANCE).default(1000),
  balances: z
    .record(z.string().regex(/^(0|[1-9]\d{0,9}|[0-9a-f]{64})$/), z.int().min(0))
    .refine(
      (all) => Object.values(all).reduce((a, b) => a + b, 0) <= MOST_LISTED_MONEY,
      'they add up to over 2^52',
    )
    .default({}),
});

export function parseSettings<T>(shape: z.ZodType<T>, settings: unknown): T {
  const result = shape.safeParse(settings);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  throw new ChopChopError('BAD_INPUT', `${['appSettings', ...path].join('.')}: ${message}.`);
}

/** Room to grow, so that a trickle of sign-ups does not copy the table each time. */
export function roomFor(count: number): number {
  return Math.ceil(count * 1.125);
}

/** The balances of clients 0 to `count` - 1. */
export class Accounts {
  count = 0;
  balances = new Float64Array(0);
  private readonly opening: z.infer<typeof settingsShape>;
  private readonly hasKeys: boolean;

  constructor(settings: MoneySettings) {
    this.opening = parseSettings(settingsShape, settings);
    this.hasKeys = Object.keys(this.opening.balances).some((name) => name.length === 2 * HASH_BYTES);
  }

  /** The answer to a query about a client. */
  describe(parameters: Readonly<Record<string, string>>, clients: Clients | undefined): object {
    const client = parameter(parameters, 'client', MAX_WORD);
    return isUnassigned(client, clients)
      ? { client, balance: 0, signedUp: false }
      : { client, balance: this.balanceOf(client, clients) };
  }

  private balanceOf(client: number, clients: Clients | undefined): number {
    if (client < this.count) return this.balances[client];
    const { balances, openingBalance } = this.opening;
    const key = this.hasKeys ? clients?.keyOf(client) : undefined;
    return (key === undefined ? undefined : balances[key]) ?? balances[client] ?? openingBalance;
  }

  open(count: number, clients: Clients | undefined): void {
    if (count > this.balances.length) {
      const old = this.balances;
      (this.balances = new Float64Array(roomFor(count))).set(old);
    }
    for (; this.count < count; this.count++) this.balances[this.count] = this.balanceOf(this.count, clients);
  }

  table(): Float64Array {
    return this.balances.subarray(0, this.count);
  }

  /** Returns the bytes after its own table. */
  restore(count: number, tables: Buffer): Buffer {
    this.count = count;
    this.balances = new Float64Array(roomFor(count));
    return tables.subarray(tables.copy(asBuffer(this.table())));
  }
}
