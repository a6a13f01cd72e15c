import assert from 'node:assert/strict';
import { Subscription } from 'rxjs';
import { logDigestOf } from '../../actors/server/state/history.js';
import { VouchedLog } from '../../nodes/reading/log.js';
import { vouchedAnswer } from '../../nodes/reading/query.js';
import { EMPTY } from '../../protocol/bytes.js';
import { World } from '../../testing/world/world.js';
import { messages } from './batches.js';
import { Cast } from './cast.js';

const { committee } = new Cast();

/** Runs `read(lines)` for three seconds. Each server maps a question to its replies, and a later one is slower. */
async function reading(servers, read) {
  const [clock, listeners] = [new World(1), new Set()];
  // Unlike a subject, it lets a listener's error fail the test.
  const messages$ = { subscribe: ({ next }) => (listeners.add(next), () => listeners.delete(next)) };
  let questionsLeft = 2000;
  const lines = {
    ...{ committee, clock, messages$, isClosed: false },
    onLinked: () => new Subscription(messages$.subscribe({ next() {} })),
    ask(to, question) {
      assert.ok(questionsLeft-- > 0, 'The reader asks without end.');
      for (const from of to)
        for (const reply of [servers[from]?.(question) ?? []].flat())
          clock.after(reply.delayMs ?? 1 + from, () => listeners.forEach((next) => next({ ...reply, from })));
    },
  };
  const outcome = read(lines).catch((error) => error);
  await clock.runFor(3000);
  lines.isClosed = true;
  await clock.runFor(2000);
  assert.equal(listeners.size, 0);
  return outcome;
}

describe('A query', () => {
  const says =
    (text, height, rest = {}) =>
    () => ({ type: 'answer', id: 1, height, failed: false, answer: Buffer.from(text), ...rest });
  async function answerOf(...servers) {
    const got = await reading(servers, (lines) => vouchedAnswer(lines, { id: 1, query: EMPTY, floor: 5 }));
    return got && `${got.answer} at ${got.height}`;
  }

  it('takes the word of f+1 servers, at a height that a correct one reached', async () => {
    assert.equal(await answerOf(says('lie', 99), says('a', 5), says('a', 5)), 'a at 5');
    assert.equal(await answerOf(says('a', 99), says('a', 6)), 'a at 6');
  });

  it('counts no repeated, failed, old or stray answer as a second', async () => {
    const twice = () => [says('a', 5)(), says('a', 6)()];
    const strays = [{ failed: true }, { height: 4 }, { id: 2 }, { type: 'other' }];
    for (const stray of strays) assert.equal(await answerOf(twice, says('a', 5, stray)), undefined);
  });

  it('names a height ahead when the servers are never at the same one', async () => {
    const moving = (lag) => {
      let reached = 20 - lag;
      return ({ height }) => says(`${(reached = Math.max(height, reached + 10))}`, reached)();
    };
    assert.match(await answerOf(moving(0), moving(1), moving(2)), /^(\d+) at \1$/);
  });

  it('goes back to its floor when the height ahead is never reached', async () => {
    const halting = (text) => {
      let asked = 0;
      return ({ height }) => (height > 6 ? [] : says(asked++ > 0 ? 'a' : text, 6)());
    };
    assert.equal(await answerOf(halting('x'), halting('y'), halting('z')), 'a at 6');
  });

  it('takes the newest of the answers that f+1 give', async () => {
    const [older, newer] = [says('a', 5), says('b', 6)];
    assert.equal(await answerOf(older, older, newer, newer), 'b at 6');
    assert.equal(await answerOf(newer, newer, older, older), 'b at 6');
  });
});

describe('A followed log', () => {
  const logOf = (...texts) => texts.map((text) => messages([[0, text, 'multi']]));
  const [TRUE, FALSE] = [logOf('a', 'b', 'c'), logOf('a', 'x', 'y', 'z')];

  /** Vouches for one log, and serves another. */
  const server =
    (log, { oldestHeight = 1, served = log, outcome = EMPTY, shift = 0 } = {}) =>
    ({ type, height }) => {
      const page = (batches) => (height < oldestHeight ? [] : batches.slice(height - 1 + shift));
      const digests = page(log).map(({ digest }) => logDigestOf(digest, EMPTY, EMPTY));
      const reply = {
        askLogDigests: { type: 'logDigests', oldestHeight, digests },
        askLog: { type: 'log', batches: page(served).map(({ bytes }) => ({ bytes, skipped: EMPTY })) },
        askOutcomes: { type: 'outcomes', outcomes: page(served).map(() => outcome) },
      }[type];
      return { ...reply, height: type === 'askLogDigests' ? height + shift : height };
    };

  async function followed(first, ...servers) {
    const seen = [];
    const error = await reading(servers, async (lines) => {
      for await (const { batch } of new VouchedLog(lines, undefined).from(first))
        assert.ok(seen.push(`${batch.height}${Buffer.from([...batch][0].message)}`) < 9);
    });
    return [...seen, ...(error ? [error.code ?? error] : [])].join(' ');
  }

  it('goes as far as f+1 servers vouch', async () => {
    assert.equal(await followed(1, server(FALSE), server(TRUE)), '1a');
    assert.equal(await followed(1, server(FALSE), server(TRUE), server(TRUE)), '1a 2b 3c');
    assert.equal(await followed(1, server(TRUE, { shift: 1 }), server(TRUE, { shift: 1 })), '');
  });

  it('takes no batch or outcome but those vouched for', async () => {
    for (const lie of [{ served: FALSE }, { outcome: Buffer.of(1) }, { served: [] }])
      assert.equal(await followed(1, server(TRUE, lie), server(TRUE)), '1a 2b 3c');
  });

  it('ignores stray messages, and takes outcomes before their batches', async () => {
    const noisy = (question) => {
      const reply = { ...server(TRUE)(question), delayMs: question.type === 'askLog' ? 9 : 1 };
      const strays = [
        { type: 'other', height: reply.height },
        { type: 'log', height: 99, batches: [] },
      ];
      return [reply, ...strays.map((stray) => ({ ...stray, delayMs: 5 }))];
    };
    assert.equal(await followed(1, noisy, noisy, noisy), '1a 2b 3c');
  });

  it('asks again when no holder gave the batches', async () => {
    let silences = 2;
    const fitful = (question) => (question.type === 'askLog' && silences-- > 0 ? [] : server(TRUE)(question));
    assert.equal(await followed(1, fitful, fitful), '1a 2b 3c');
  });

  it('notices that the holders pruned a batch after they vouched for it', async () => {
    let asked = 0;
    const pruning = (question) => server(TRUE, { oldestHeight: asked++ < 2 ? 1 : 3 })(question);
    assert.equal(await followed(1, pruning, pruning), 'PRUNED');
  });

  it('waits for f+1 slow servers that still have what others pruned', async () => {
    const pruned = server(TRUE, { oldestHeight: 3 });
    const slow = (question) => ({ ...server(TRUE)(question), delayMs: 150 });
    assert.equal(await followed(1, pruned, pruned, slow, slow), '1a 2b 3c');
  });

  it('skips what f+1 servers have pruned only at the start, and if no height was named', async () => {
    const pruned = [3, 2].map((oldestHeight) => server(TRUE, { oldestHeight }));
    assert.equal(await followed(undefined, ...pruned, pruned[1]), '2b 3c');
    assert.equal(await followed(1, ...pruned), 'PRUNED');
    assert.equal(await followed(1, pruned[0], server(TRUE)), '');
    const pruning = (question) => (question.height === 1 ? server(TRUE.slice(0, 1)) : pruned[0])(question);
    assert.equal(await followed(undefined, pruning, pruning), '1a PRUNED');
  });

  it('takes a server that has nothing new for one that has not pruned', async () => {
    assert.equal(await followed(1, server([]), server([]), server([])), '');
  });
});
