import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  auction,
  encodeBid,
  encodePaint,
  encodePayment,
  encodeTake,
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

/** Applies each operation to the model and to two copies of the application, one of them rebuilt from snapshots. */
function compare(make, operation, encode, model, numRuns = 60) {
  const step = fc.record({
    client: fc.constantFrom(...CLIENTS),
    operation,
    junk,
    restart: fc.nat(9).map((n) => n === 5),
  });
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
      apply(client, operation);
      for (const copy of [steady, restarted[0]]) copy.apply(batch, CLIENTS.length);
      if (!restart) continue;
      const snapshot = restarted[0].snapshot();
      (restarted[0] = make()).restore(snapshot);
    }
    check((query) => steady.query(query));
    assert.ok(Buffer.from(steady.snapshot()).equals(restarted[0].snapshot()));
  });
  fc.assert(property, { seed: 1, numRuns });
}

const sum = (values) => values.reduce((a, b) => a + b);
const balancesOf = (query) => CLIENTS.map((client) => query({ client: `${client}` }).balance);

describe('The applications', () => {
  it('Payments follows its model and conserves money', () => {
    compare(
      () => payments(MONEY),
      fc.record({ recipient: target, amount }),
      encodePayment,
      () => {
        const balances = opening();
        return {
          apply(client, { recipient, amount }) {
            if (!CLIENTS.includes(recipient) || balances[client] < amount) return;
            balances[client] -= amount;
            balances[recipient] += amount;
          },
          check(query) {
            assert.deepEqual(balancesOf(query), balances);
            assert.equal(sum(balancesOf(query)), sum(opening()));
          },
        };
      },
    );
  });

  it('Auction follows its model and conserves money', () => {
    const operation = fc.record({ token: target, amount: fc.option(amount, { freq: 3 }) });
    compare(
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
            if (
              amount &&
              token &&
              token.owner !== client &&
              amount > (token.bid?.amount ?? 0) &&
              amount <= free(client, token)
            ) {
              token.bid = { bidder: client, amount };
            } else if (!amount && token?.owner === client && token.bid) {
              owned[token.bid.bidder] -= token.bid.amount;
              owned[client] += token.bid.amount;
              Object.assign(token, { owner: token.bid.bidder, bid: null });
            }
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
  });

  it('Pixel war follows its model', () => {
    const place = fc.constantFrom(0, 1, 7, 2048);
    const operation = fc.record({
      x: place,
      y: place,
      colour: fc.integer({ min: 0, max: 2 ** 24 + 2 ** 22 }),
    });
    compare(
      pixelWar,
      operation,
      ({ x, y, colour }) => new Uint8Array(Uint32Array.of(x + y * 65_536, colour).buffer),
      () => {
        const board = new Map();
        return {
          apply: (_, { x, y, colour }) =>
            x < 2048 && y < 2048 && colour < 2 ** 24 && board.set(`${x},${y}`, colour),
          check(query) {
            for (const x of '017')
              for (const y of '017')
                assert.equal(parseInt(query({ x, y }).colour, 16), board.get(`${x},${y}`) ?? 0);
          },
        };
      },
      12,
    );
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
