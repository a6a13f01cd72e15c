import type { Application, Clients } from '../actors/server/support/application.js';
import { asBuffer } from '../protocol/bytes.js';
import { ChopChopError } from '../protocol/errors.js';
import { Accounts, type MoneySettings, roomFor } from './accounts.js';
import {
  checked,
  encodeOperation,
  isUnassigned,
  MAX_WORD,
  OPERATION_BYTES,
  packSnapshot,
  parameter,
  unpackSnapshot,
  viewOf,
} from './operation.js';
import { CODE, codesOf } from './outcome.js';

/** An amount of 0 takes the highest bid. */
const TAKE = 0;
/** A token's row. A bid of 0 is none. */
const [OWNER, BIDDER, BID, ROW_WORDS] = [0, 1, 2, 3];

/** The message that bids an amount on another client's token. */
export function encodeBid({ token, amount }: { token: number; amount: number }): Uint8Array {
  if (amount === TAKE) throw new ChopChopError('BAD_INPUT', 'A bid must be at least 1.');
  return encodeOperation(checked('token', token, MAX_WORD), checked('amount', amount, MAX_WORD));
}

/** The message with which a token's owner takes the highest bid on it. */
export function encodeTake({ token }: { token: number }): Uint8Array {
  return encodeOperation(checked('token', token, MAX_WORD), TAKE);
}

/** Each client starts with the token of its own id. The highest bid is locked until it is outbid or taken. */
export function auction(settings: MoneySettings = {}): Application {
  const accounts = new Accounts(settings);
  let rows = new Uint32Array(0);

  function open(clientCount: number, clients: Clients | undefined): void {
    if (clientCount * ROW_WORDS > rows.length) {
      const old = rows;
      (rows = new Uint32Array(roomFor(clientCount) * ROW_WORDS)).set(old);
    }
    for (let token = accounts.count; token < clientCount; token++) rows[token * ROW_WORDS + OWNER] = token;
    accounts.open(clientCount, clients);
  }

  return {
    apply(batch, clientCount, context) {
      open(clientCount, context);
      const codes = codesOf(batch, context);
      const [{ count, clients, offsets }, { balances }, view, tokens] = [
        batch,
        accounts,
        viewOf(batch),
        rows,
      ];
      for (let i = 0; i < count; i++) {
        const isWellFormed = offsets[i + 1] - offsets[i] === OPERATION_BYTES;
        const token = isWellFormed ? view.getUint32(offsets[i], true) : clientCount;
        if (token >= clientCount) {
          codes[i] = isWellFormed ? CODE['no-such-token'] : CODE.malformed;
          continue;
        }
        const client = clients[i];
        const amount = view.getUint32(offsets[i] + 4, true);
        const row = token * ROW_WORDS;
        const bidder = tokens[row + BIDDER];
        const bid = tokens[row + BID];
        const isOwner = tokens[row + OWNER] === client;
        if (amount === TAKE) {
          if (!isOwner) codes[i] = CODE['not-the-owner'];
          else if (bid === 0) codes[i] = CODE['no-bid'];
          else {
            balances[client] += bid;
            tokens[row + OWNER] = bidder;
            tokens[row + BIDDER] = tokens[row + BID] = 0;
          }
        } else if (isOwner) codes[i] = CODE['own-token'];
        else if (amount <= bid) codes[i] = CODE['bid-too-low'];
        else if (amount > balances[client] + (bidder === client ? bid : 0))
          codes[i] = CODE['insufficient-funds'];
        else {
          balances[bidder] += bid;
          balances[client] -= amount;
          tokens[row + BIDDER] = client;
          tokens[row + BID] = amount;
        }
      }
    },
    snapshot: () =>
      packSnapshot(accounts.count, accounts.table(), rows.subarray(0, accounts.count * ROW_WORDS)),
    restore(snapshot) {
      const { count, tables } = unpackSnapshot(snapshot);
      rows = new Uint32Array(roomFor(count) * ROW_WORDS);
      accounts.restore(count, tables).copy(asBuffer(rows));
    },
    query(parameters, clients) {
      if ('client' in parameters) return accounts.describe(parameters, clients);
      const token = parameter(parameters, 'token', MAX_WORD);
      if (isUnassigned(token, clients)) return { token, owner: null, bid: null, signedUp: false };
      const [owner, bidder, bid] = token < accounts.count ? rows.subarray(token * ROW_WORDS) : [token, 0, 0];
      return { token, owner, bid: bid === 0 ? null : { bidder, amount: bid } };
    },
  };
}
