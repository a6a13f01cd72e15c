import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  auction,
  encodeBid,
  encodePaint,
  encodePayment,
  encodeTake,
  outcomeOf,
  payments,
  pixelWar,
} from '../../apps/index.js';
import { batchOfColumns } from '../../protocol/delivered-batch.js';

const CLIENTS = [0, 1, 2, 3];
const MONEY = { openingBalance: 10, balances: { 2: 2 ** 40 } };
const opening = () => [10, 10, 2 ** 40, 10];
const target = fc.constantFrom(...CLIENTS, 4, 2 ** 32 - 1);
const amount = fc.oneof(fc.integer({ min: 1, max: 14 }), fc.constant(2 ** 32 - 1));
const junk = fc.uint8Array({ maxLength: 12 }).filter(({ length }) => length !== 8);

/**
 * Applies each operation to the model and to two copies of the application, one of them rebuilt from snapshots.
 * Returns the outcomes that came up.
 */
function compare(make, operation, encode, model, numRuns = 60) {
  const step = fc.record({
    client: fc.constantFrom(...CLIENTS),
    operation,
    junk,
    restart: fc.nat(9).map((n) => n === 5),
  });
  const seen = new Set();
  const property = fc.property(fc.array(step, { size: 'medium' }), (steps) => {
    const { apply, check } = model();
    const [steady, restarted] = [make(), [make()]];
    for (const { client, operation, junk, restart } of steps) {
      const bytes = Buffer.concat([junk, encode(operation)]);
      const batch = batchOfColumns(
        1,
        Uint32Array.of(client, client),
        Uint32Array.of(0, junk.length, bytes.length),
        bytes,
      );
      const outcome = apply(client, operation);
      seen.add(outcome);
      for (const copy of [steady, restarted[0]]) {
        const codes = new Uint8Array(2);
        copy.apply(batch, CLIENTS.length, { codes: () => codes });
        assert.deepEqual(
          Array.from(codes, (code) => outcomeOf(Uint8Array.of(code))),
          ['malformed', outcome],
        );
      }
      if (!restart) continue;
      const snapshot = restarted[0].snapshot();
      (restarted[0] = make()).restore(snapshot);
    }
    check((query) => steady.query(query));
    assert.ok(Buffer.from(steady.snapshot()).equals(restarted[0].snapshot()));
  });
  fc.assert(property, { seed: 1, numRuns });
  return [...seen].sort();
}

const sum = (values) => values.reduce((a, b) => a + b);
const balancesOf = (query) => CLIENTS.map((client) => query({ client: `${client}` }).balance);

describe('The applications', () => {
  it('Payments follows its model and conserves money', () => {
    const outcomes = compare(
      () => payments(MONEY),
      fc.record({ recipient: target, amount }),
      encodePayment,
      () => {
        const balances = opening();
        return {
          apply(client, { recipient, amount }) {
            if (!CLIENTS.includes(recipient)) return 'no-such-recipient';
            if (balances[client] < amount) return 'insufficient-funds';
            balances[client] -= amount;
            balances[recipient] += amount;
            return 'ok';
          },
          check(query) {
            assert.deepEqual(balancesOf(query), balances);
            assert.equal(sum(balancesOf(query)), sum(opening()));
          },
        };
      },
    );
    assert.deepEqual(outcomes, ['insufficient-funds', 'no-such-recipient', 'ok']);
  });

  it('Auction follows its model and conserves money', () => {
    const operation = fc.record({ token: target, amount: fc.option(amount, { freq: 3 }) });
    const outcomes = compare(
      () => auction(MONEY),
      operation,
      (op) => (op.amount ? encodeBid(op) : encodeTake(op)),
      () => {
        const owned = opening();
        const tokens = CLIENTS.map((token) => ({ token, owner: token, bid: null }));
        const free = (client, but?) =>
          owned[client] - sum(tokens.map((t) => (t !== but && t.bid?.bidder === client ? t.bid.amount : 0)));
        return {
          apply(client, { token: id, amount }) {
            const token = tokens[id];
            if (!token) return 'no-such-token';
            if (amount) {
              if (token.owner === client) return 'own-token';
              if (amount <= (token.bid?.amount ?? 0)) return 'bid-too-low';
              if (amount > free(client, token)) return 'insufficient-funds';
              token.bid = { bidder: client, amount };
              return 'ok';
            }
            if (token.owner !== client) return 'not-the-owner';
            if (!token.bid) return 'no-bid';
            owned[token.bid.bidder] -= token.bid.amount;
            owned[client] += token.bid.amount;
            Object.assign(token, { owner: token.bid.bidder, bid: null });
            return 'ok';
          },
          check(query) {
            const shown = CLIENTS.map((token) => query({ token: `${token}` }));
            assert.deepEqual(shown, tokens);
            assert.deepEqual(
              balancesOf(query),
              CLIENTS.map((client) => free(client)),
            );
            assert.equal(
              sum(balancesOf(query)) + sum(shown.map(({ bid }) => bid?.amount ?? 0)),
              sum(opening()),
            );
          },
        };
      },
    );
    assert.equal(
      outcomes.join(),
      'bid-too-low,insufficient-funds,no-bid,no-such-token,not-the-owner,ok,own-token',
    );
  });

  it("Auction lets a tie lose, and counts one's own locked bid towards a raise of it only", () => {
    const app = auction({ openingBalance: 10 });
    function bid(client, token, amount) {
      const codes = new Uint8Array(1);
      const batch = batchOfColumns(
        1,
        Uint32Array.of(client),
        Uint32Array.of(0, 8),
        encodeBid({ token, amount }),
      );
      app.apply(batch, CLIENTS.length, { codes: () => codes });
      return outcomeOf(codes);
    }
    assert.equal(bid(1, 0, 7), 'ok');
    assert.equal(bid(2, 0, 7), 'bid-too-low');
    assert.equal(bid(1, 0, 7), 'bid-too-low');
    assert.equal(bid(1, 3, 4), 'insufficient-funds');
    assert.equal(bid(1, 0, 11), 'insufficient-funds');
    assert.equal(bid(1, 0, 10), 'ok');
    assert.deepEqual(balancesOf(app.query), [10, 0, 10, 10]);
  });

  it('refuses a query about an id that nobody has', () => {
    const clients = { clientCount: 2, keyOf: () => undefined };
    assert.equal(payments().query({ client: '1' }, clients).balance, 1000);
    assert.deepEqual(payments().query({ client: '2' }, clients), { client: 2, balance: 0, signedUp: false });
    assert.deepEqual(auction().query({ client: '2' }, clients), { client: 2, balance: 0, signedUp: false });
    assert.deepEqual(auction().query({ token: '2' }, clients), {
      token: 2,
      owner: null,
      bid: null,
      signedUp: false,
    });
  });

  it('Pixel war follows its model', () => {
    const place = fc.constantFrom(0, 1, 7, 2048);
    const operation = fc.record({
      x: place,
      y: place,
      colour: fc.integer({ min: 0, max: 2 ** 24 + 2 ** 22 }),
    });
    const outcomes = compare(
      pixelWar,
      operation,
      ({ x, y, colour }) => new Uint8Array(Uint32Array.of(x + y * 65_536, colour).buffer),
      () => {
        const board = new Map();
        return {
          apply(_, { x, y, colour }) {
            if (colour >= 2 ** 24) return 'malformed';
            if (x >= 2048 || y >= 2048) return 'off-the-board';
            board.set(`${x},${y}`, colour);
            return 'ok';
          },
          check(query) {
            for (const x of '017')
              for (const y of '017')
                assert.equal(parseInt(query({ x, y }).colour, 16), board.get(`${x},${y}`) ?? 0);
          },
        };
      },
      12,
    );
    assert.deepEqual(outcomes, ['malformed', 'off-the-board', 'ok']);
  });

  it('paints the far corner', () => {
    const app = pixelWar();
    app.apply(
      batchOfColumns(
        1,
        Uint32Array.of(0),
        Uint32Array.of(0, 8),
        encodePaint({ x: 2047, y: 2047, colour: 0xff8801 }),
      ),
      1,
    );
    assert.equal(app.query({ x: '2047', y: '2047' }).colour, 'ff8801');
  });

  it('names what is wrong with an operation, a query or the settings', () => {
    assert.throws(() => encodePayment({ recipient: 1, amount: -1 }), /amount must be a whole number/);
    assert.throws(() => encodeBid({ token: 1, amount: 0 }), /at least 1/);
    assert.throws(() => encodePaint({ x: 2048, y: 0, colour: 0 }), /x must be/);
    assert.throws(() => payments().query({ client: 'me' }), /client must be/);
    assert.throws(() => payments({ openingBalanse: 1 }), /openingBalanse/);
    assert.throws(() => auction({ balances: { 0: 2 ** 52, 1: 1 } }), /add up/);
  });
});
