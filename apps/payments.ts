import type { Application } from '../actors/server/support/application.js';
import { Accounts, type MoneySettings } from './accounts.js';
import {
  checked,
  encodeOperation,
  MAX_WORD,
  OPERATION_BYTES,
  packSnapshot,
  unpackSnapshot,
  viewOf,
} from './operation.js';
import { CODE, codesOf } from './outcome.js';

/** The message that pays an amount to the client with that id. */
export function encodePayment({ recipient, amount }: { recipient: number; amount: number }): Uint8Array {
  return encodeOperation(checked('recipient', recipient, MAX_WORD), checked('amount', amount, MAX_WORD));
}

/** A payment is refused if its sender cannot cover it, or its recipient has not signed up. */
export function payments(settings: MoneySettings = {}): Application {
  const accounts = new Accounts(settings);
  return {
    apply(batch, clientCount, context) {
      accounts.open(clientCount, context);
      const [{ count, clients, offsets }, { balances }, view] = [batch, accounts, viewOf(batch)];
      const codes = codesOf(batch, context);
      for (let i = 0; i < count; i++) {
        if (offsets[i + 1] - offsets[i] !== OPERATION_BYTES) {
          codes[i] = CODE.malformed;
          continue;
        }
        const recipient = view.getUint32(offsets[i], true);
        const amount = view.getUint32(offsets[i] + 4, true);
        if (recipient >= clientCount) codes[i] = CODE['no-such-recipient'];
        else if (amount > balances[clients[i]]) codes[i] = CODE['insufficient-funds'];
        else {
          balances[clients[i]] -= amount;
          balances[recipient] += amount;
        }
      }
    },
    snapshot: () => packSnapshot(accounts.count, accounts.table()),
    restore(snapshot) {
      const { count, tables } = unpackSnapshot(snapshot);
      accounts.restore(count, tables);
    },
    query: (parameters, clients) => accounts.describe(parameters, clients),
  };
}
