import assert from 'node:assert/strict';
import { DecidedLog } from '../../actors/ordering/state/decided-log.js';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { LIMITS } from '../../protocol/limits.js';
import { memoryStore } from '../../storage/memory-store.js';
import { numbered } from './backends.js';

const WINDOW = LIMITS.repeatWindowPayloads;

/** Returns the payloads that were kept. */
function decide(log: DecidedLog, payloads: string[]) {
  const kept: string[] = [];
  for (let i = 0; i < payloads.length; i += LIMITS.proposalPayloads) {
    const proposal = payloads.slice(i, i + LIMITS.proposalPayloads).map((payload) => Buffer.from(payload));
    log.append([{ payloads: proposal, proof: Buffer.alloc(0) }]);
    log.durable = log.last;
    kept.push(...log.read(log.last)!.payloads.map(String));
  }
  return kept;
}

describe('the decided log', () => {
  it('strikes out repeats within a decision and between two', () => {
    const log = new DecidedLog(memoryStore());
    assert.deepEqual(decide(log, ['a', 'b', 'a']), ['a', 'b']);
    assert.deepEqual(decide(log, ['b', 'c']), ['c']);
  });

  it('has the same window after a restart, a prune and a jump', () => {
    const store = memoryStore();
    const log = new DecidedLog(store);
    decide(log, numbered('p', WINDOW + 300));
    log.prune(log.last - 1);
    const jumped = new DecidedLog(memoryStore());
    decide(jumped, ['p 0']);
    jumped.jump(log.last, log.snapshot(log.last));
    for (const copy of [new DecidedLog(store), jumped]) {
      assert.deepEqual(decide(copy, ['p 300', 'p 299', 'p 0', 'p 302']), ['p 299', 'p 0']);
    }
  });

  it('keeps no more than the window once pruned', () => {
    const store = memoryStore();
    const log = new DecidedLog(store);
    for (const label of ['a', 'b', 'c']) {
      decide(log, numbered(label, WINDOW - 1));
      log.prune(Infinity);
    }
    assert.equal(store.keys('ordering/', Infinity).length, WINDOW + 1);
  });

  it('shows nothing that is not durable', () => {
    const log = new DecidedLog(memoryStore());
    log.append([{ payloads: [], proof: Buffer.alloc(0) }]);
    assert.equal(log.read(1), undefined);
    assert.throws(() => log.snapshot(1), { code: 'BAD_INPUT' });
  });

  it('refuses a false snapshot and changes nothing', () => {
    const log = new DecidedLog(memoryStore());
    decide(log, ['a']);
    for (const bytes of [Buffer.alloc(0), Buffer.from('nonsense')]) {
      assert.throws(() => log.jump(5, bytes), { code: 'BAD_INPUT' });
    }
    assert.equal(log.last, 1);
  });

  it('names a newer format and a damaged record', () => {
    const open = (bytes: Buffer) => () => new DecidedLog(memoryStore([['ordering/log', bytes]]));
    assert.throws(open(Buffer.of(2, 0, 0, 0, 0)), { code: 'STORAGE', message: /format 2/ });
    assert.throws(open(Buffer.of(1, 0)), { code: 'STORAGE', message: /damaged/ });
  });
});

describe('ordering options', () => {
  it('refuses timeouts out of range', () => {
    for (const options of [
      { timeoutMs: 0 },
      { timeoutMs: NaN },
      { maxTimeoutMs: 10 },
      { maxTimeoutMs: Infinity },
    ]) {
      assert.throws(() => bftsmart(options), { code: 'BAD_INPUT' });
    }
  });
});
