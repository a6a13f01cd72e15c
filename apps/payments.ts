import type { Application } from '../actors/server/application.js';
import { Accounts, type MoneySettings } from './accounts.js';
import {
  checked,
  encodeOperation,
  MAX_WORD,
  OPERATION_BYTES,
  packSnapshot,
  parameter,
  unpackSnapshot,
  viewOf,
} from './operation.js';

export function encodePayment({ recipient, amount }: { recipient: number; amount: number }): Uint8Array {
  return encodeOperation(checked('recipient', recipient, MAX_WORD), checked('amount', amount, MAX_WORD));
}

/** A payment is refused if its sender cannot cover it, or its recipient has not signed up. */
export function payments(settings: MoneySettings = {}): Application {
  const accounts = new Accounts(settings);
  return {
    apply(batch, clientCount) {
      accounts.open(clientCount);
      const [{ count, clients, offsets }, { balances }, view] = [batch, accounts, viewOf(batch)];
      for (let i = 0; i < count; i++) {
        if (offsets[i + 1] - offsets[i] !== OPERATION_BYTES) continue;
        const recipient = view.getUint32(offsets[i], true);
        const amount = view.getUint32(offsets[i] + 4, true);
        if (recipient >= clientCount || amount > balances[clients[i]]) continue;
        balances[clients[i]] -= amount;
        balances[recipient] += amount;
      }
    },
    snapshot: () => packSnapshot(accounts.count, accounts.table()),
    restore(snapshot) {
      const { count, tables } = unpackSnapshot(snapshot);
      accounts.restore(count, tables);
    },
    query(parameters) {
      const client = parameter(parameters, 'client', MAX_WORD);
      return { client, balance: accounts.balanceOf(client) };
    },
  };
}
