/** What a run with kills must show, and proof that each of these checks can fail. */
import assert from 'node:assert/strict';

/**
 * `logs` has, for each server, the batches that it gave by height: lists of `{ client, message }`. Each of `runs` is
 * one life of a sender: the messages that it was given, in order. Messages are unique, and receipts are verified.
 */
export function judge({ logs, statuses, runs, receipts }) {
  for (const { height, digest, drift } of statuses) {
    assert.ok(
      height === statuses[0].height && digest === statuses[0].digest && !drift,
      'The digests differ.',
    );
  }
  const delivered = new Map();
  for (let height = 1; height <= statuses[0].height; height++) {
    const [batch, ...others] = logs.filter((log) => log.has(height)).map((log) => log.get(height));
    assert.ok(batch, `No server has height ${height}.`);
    for (const other of others) assert.deepEqual(other, batch, `The logs differ at height ${height}.`);
    for (const { client, message } of batch) {
      assert.ok(!delivered.has(message), `${message} is repeated.`);
      delivered.set(message, { client, height, place: delivered.size });
    }
  }

  const receipted = new Set();
  for (const { client, messages, height, repeat } of receipts) {
    for (const message of messages) {
      const delivery = delivered.get(message);
      assert.ok(delivery, `${message} is lost.`);
      const isThere = repeat ? delivery.height < height : delivery.height === height;
      assert.ok(isThere && delivery.client === client, `${message} is not where its receipt says.`);
      receipted.add(message);
    }
  }

  const given = new Set(runs.flatMap(({ messages }) => messages));
  for (const message of delivered.keys()) {
    assert.ok(given.has(message), `${message} was never sent.`);
    assert.ok(receipted.has(message), `${message} has no receipt.`);
  }
  const lastOf = new Map();
  for (const { sender, messages, wasKilled } of runs) {
    // A sender that is killed loses the lines that it had not taken on.
    const taken = wasKilled ? messages.findLastIndex((message) => delivered.has(message)) + 1 : Infinity;
    for (const message of messages.slice(0, taken)) {
      const [delivery, last] = [delivered.get(message), lastOf.get(sender)];
      assert.ok(delivery, `${message} was skipped.`);
      assert.ok(!last || last.place < delivery.place, `${message} is out of order.`);
      assert.ok(!last || last.client === delivery.client, `Sender ${sender} has changed its id.`);
      lastOf.set(sender, delivery);
    }
  }
  return delivered.size;
}

/** Spoils the evidence of a good run in each way that a fault could. Returns how many there are. */
export function checkJudge(evidence) {
  const { messages } = evidence.runs.findLast(({ wasKilled }) => !wasKilled);
  const [first, last] = [messages[0], messages.at(-1)];
  const change = ({ logs }, edit) => {
    for (const log of logs) for (const [height, batch] of log) log.set(height, batch.flatMap(edit));
  };
  const replace = (copy, message, by) => change(copy, (one) => (one.message === message ? by(one) : one));
  const forget = (copy, message) =>
    copy.receipts.forEach(
      (receipt) => (receipt.messages = receipt.messages.filter((one) => one !== message)),
    );
  const spoils = [
    [/digests differ/, ({ statuses }) => (statuses[3].digest = '')],
    [/No server has/, ({ logs }) => logs.forEach((log) => log.delete(1))],
    [/logs differ/, ({ logs }) => logs.push(new Map([[1, [{ client: 0, message: 'other' }]]]))],
    [/is repeated/, (copy) => replace(copy, last, (one) => [one, one])],
    [/is lost/, (copy) => replace(copy, last, () => [])],
    [/not where its receipt says/, ({ receipts }) => (receipts[0].height = 0)],
    [/never sent/, (copy) => replace(copy, last, (one) => [one, { ...one, message: 'forged' }])],
    [/has no receipt/, (copy) => forget(copy, last)],
    [/was skipped/, (copy) => (forget(copy, first), replace(copy, first, () => []))],
    [/out of order/, ({ runs }) => runs.findLast(({ wasKilled }) => !wasKilled).messages.reverse()],
    [
      /changed its id/,
      (copy) => {
        replace(copy, last, (one) => ({ ...one, client: -1 }));
        const { height, repeat } = copy.receipts.find((receipt) => receipt.messages.includes(last));
        forget(copy, last);
        copy.receipts.push({ client: -1, height, repeat, messages: [last] });
      },
    ],
  ];
  for (const [complaint, spoil] of spoils) {
    const copy = structuredClone(evidence);
    spoil(copy);
    assert.throws(() => judge(copy), complaint);
  }
  return spoils.length;
}
