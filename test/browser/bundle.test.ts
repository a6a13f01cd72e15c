// The bundle, here in Node. test/long/browser.ts runs it in Chromium, with its storage.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { WebSocket } from 'ws';
import * as browser from '../../browser/chopchop.js';
import { clusterFileText, formatReceipt, parseReceipt, startCluster, verifyReceipt } from '../../index.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { memoryJournal } from '../../storage/memory-store.js';
import { Random } from '../../testing/world/random.js';
import { mutate } from '../fuzz/decoders.js';

const echo = () => ({
  execute: ({ message }) => message.subarray(0, 40).toReversed(),
  snapshot: () => Buffer.of(),
  restore() {},
});

describe('chopchop/browser', () => {
  let cluster, membership, had;
  const clients = [];
  const connect = async (options) =>
    clients[clients.push(await browser.connect({ membership, identity: null, ...options })) - 1];
  before(async () => {
    [had, globalThis.WebSocket] = [globalThis.WebSocket, WebSocket];
    cluster = await startCluster({ application: echo });
    membership = clusterFileText(cluster.membership);
  });
  after(async () => {
    globalThis.WebSocket = had;
    await Promise.all(clients.map((client) => client.stop()));
    await cluster.stop();
  });

  it('is under 150 KB gzipped', () => {
    assert.ok(gzipSync(readFileSync(new URL('../../browser/chopchop.js', import.meta.url))).length < 150_000);
  });

  it('broadcasts messages of every size, and its receipts and those of Node pass for each other', async () => {
    const [client, inNode] = [await connect(), await cluster.connect({ webSocket: true })];
    for (const length of [0, 8, 28, 300, 65_536]) {
      const message = Uint8Array.from({ length }, (_, i) => i);
      const { result, receipt } = await client.invoke(message);
      assert.deepEqual([...result], [...message.subarray(0, 40).toReversed()]);
      assert.ok(verifyReceipt(cluster.membership, parseReceipt(browser.formatReceipt(receipt))));
      const line = formatReceipt(await inNode.broadcast(message));
      assert.ok(browser.verifyReceipt(JSON.parse(membership), browser.parseReceipt(line)));
    }
  });

  it('judges altered receipts as Node does', async () => {
    const line = Buffer.from(
      browser.formatReceipt(await (await connect()).broadcast(Uint8Array.of(104, 105))),
    );
    const verdict = (library, cluster, text) => {
      try {
        return library.verifyReceipt(cluster, library.parseReceipt(text));
      } catch (error) {
        return error.code;
      }
    };
    const [random, verdicts] = [new Random('receipts'), new Set()];
    for (let i = 0; i < 400; i++) {
      const text = `${i === 0 ? line : mutate(random, [line])}`;
      const expected = verdict({ verifyReceipt, parseReceipt }, cluster.membership, text);
      assert.equal(verdict(browser, membership, text), expected, text);
      verdicts.add(expected);
    }
    assert.deepEqual(verdicts, new Set([true, false, 'BAD_INPUT']));
  });

  it('says what is wrong with its options', async () => {
    for (const [options, why] of [
      [{ membership: undefined }, /cluster\.json/],
      [{ membership: '<html>' }, /not JSON/],
      [{ membership: membership.replace(/"possession": "./, '"possession": "f') }, /proof of possession/],
      [{ brokers: ['127.0.0.1:7408'] }, /ws:\/\/HOST:PORT/],
      [{ identity: 'me' }, /Web Locks|cannot keep/],
      [{ identity: 5 }, /as a string/],
      [{ identity: { seed: new Uint8Array(32) } }, /with a `journal`/],
    ])
      await assert.rejects(connect(options), why);
  });

  it('says why a page that came over HTTPS reaches no broker', async () => {
    const giveUp = new AbortController();
    globalThis.WebSocket = function () {
      throw new DOMException('The operation is insecure.', 'SecurityError');
    };
    await assert
      .rejects(
        connect({ brokers: ['ws://127.0.0.1:1'], signal: giveUp.signal, onRefused: () => giveUp.abort() }),
        /over HTTPS may not dial ws:.*wss:/,
      )
      .finally(() => (globalThis.WebSocket = WebSocket));
  });

  it('knows the marker of a lost result in any Uint8Array', () => {
    const texts = ['chopchop:result-too-large', 'chopchop:result-too-small', ''];
    assert.deepEqual(
      texts.map((text) => browser.isResultTooLarge(new TextEncoder().encode(text))),
      [true, false, false],
    );
  });

  it('follows a change, and finds it again from the first cluster file', async () => {
    const [seed, first] = [new Uint8Array(32).fill(7), memoryJournal()];
    let saved;
    const journal = { ...first, save: async (bytes) => void (saved = new Uint8Array(bytes)) };
    const client = await connect({ identity: { seed, journal } });
    await cluster.change({ ordering: hotstuff() });
    const receipt = await client.broadcast(Uint8Array.of(1));
    assert.ok(browser.verifyReceipt(client.membership, receipt));
    assert.ok(!browser.verifyReceipt(membership, receipt));
    await client.stop();
    const again = await connect({ identity: { seed, journal: { ...journal, saved } } });
    assert.deepEqual([again.id, again.membership.ordering], [client.id, 'hotstuff']);
    await again.broadcast(Uint8Array.of(2));
  });
});
