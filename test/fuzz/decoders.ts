import assert from 'node:assert/strict';
import { progressFormat } from '../../actors/client/state/progress.js';
import { manifestFormat } from '../../actors/server/support/manifest.js';
import { BACKENDS } from '../../nodes/built-ins.js';
import { clusterFileText, parseClusterFile } from '../../nodes/cluster-file.js';
import { newCluster } from '../../nodes/new-cluster.js';
import { formatReceipt, receiptLineShape, receiptOfLine } from '../../nodes/receipt-line.js';
import { parseJson, readLines } from '../../nodes/text.js';
import * as bftsmart from '../../ordering-bftsmart/messages.js';
import * as hotstuff from '../../ordering-hotstuff/messages.js';
import { decodeBatch, unsealBatch } from '../../protocol/batch.js';
import { deliveredBatch } from '../../protocol/delivered-batch.js';
import { ChopChopError } from '../../protocol/errors.js';
import { leavesOf } from '../../protocol/leaves.js';
import { committeeOf } from '../../protocol/membership.js';
import { checkReceipt } from '../../protocol/receipt.js';
import { signUpsFormat } from '../../protocol/sign-up.js';
import { peerFormat, replyFormat, requestFormat } from '../../protocol/wire.js';
import { verifyWitness, witnessFormat } from '../../protocol/witness.js';
import { decodeIdentity, encodeIdentity } from '../../storage/identity-file.js';
import { simulate } from '../../testing/index.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { decodeHello, encodeHello, frameHeader, FrameReader } from '../../transport/tcp/frames.js';
import * as datagrams from '../../transport/udp/datagrams.js';

/** A valid sample with a few changes, or now and then plain noise. */
export function mutate(random, samples) {
  if (random.chance(0.03)) return random.bytes(random.between(0, 64));
  let bytes = Buffer.from(random.pick(samples));
  for (let changes = random.between(1, 3); changes > 0; changes--) {
    // Counts and tags are mostly near the start.
    const at = random.between(0, random.chance(0.5) ? Math.min(40, bytes.length) : bytes.length);
    const kind = random.between(0, 9);
    if (kind < 4) bytes[at] ^= 1 << random.between(0, 7);
    else if (kind < 7) bytes[at] = random.pick([0, 1, 2, 0x7f, 0x80, 0xfe, 0xff]);
    else if (kind < 8) bytes = bytes.subarray(0, at);
    else if (kind < 9)
      bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + random.between(1, 8))]);
    else
      bytes = Buffer.concat([
        bytes.subarray(0, at),
        Buffer.alloc(random.pick([1, 5, 150]), random.pick([0, 0x80, 0xff])),
        bytes.subarray(at),
      ]);
  }
  return bytes;
}

/** Everything that a short run, with a change of leader and a straggler, sends and stores. */
async function record(ordering) {
  const simulation = simulate({ seed: 1, ordering, brokers: 1, checkpointBytes: 30_000, trace: false });
  const traffic = { requests: [], replies: [], peers: [] };
  simulation.network.filter((from, to, bytes) => {
    if (!`${from}${to}`.includes('client') && !peerFormat.decode(bytes)) return bytes;
    traffic[from.startsWith('client') ? 'requests' : to.startsWith('client') ? 'replies' : 'peers'].push(
      bytes,
    );
    return from === 'client-2' && requestFormat.decode(bytes).type === 'reduce' ? undefined : bytes;
  });
  const clients = [0, 1, 2].map(() => simulation.connect());
  for (const round of [0, 1]) {
    for (const [i, client] of clients.entries())
      for (let n = 0; n <= round * i; n++) client.broadcast('x'.repeat(20 * i));
    await simulation.settle();
    simulation.servers[0].crash();
  }
  simulation.heal();
  await simulation.runFor(3000);
  await simulation.stop();
  const peers = traffic.peers.map((bytes) => peerFormat.decode(bytes));
  return { simulation, traffic, ofType: (type) => peers.filter((message) => message.type === type) };
}

const orRefusal = (decode) => async (bytes) => {
  try {
    return await decode(bytes);
  } catch (error) {
    if (!(error instanceof ChopChopError)) throw error;
  }
};

/** What decodes must encode to the same bytes, so nothing has two spellings. */
const canonical = (format, samples) => ({
  samples,
  decode(bytes) {
    const value = format.decode(bytes);
    assert.ok(value === undefined || format.encode(value).equals(bytes));
    return value;
  },
});

/** Each `decode` gives undefined for what it refuses, and may throw nothing. */
export async function decoders() {
  const [{ simulation, traffic, ofType }, other] = [
    await record(BACKENDS.bftsmart()),
    await record(BACKENDS.hotstuff()),
  ];
  const committee = committeeOf(simulation.membership, cheapCrypto);
  const batches = ofType('batch').map(({ bytes }) => unsealBatch(bytes));
  const receipts = simulation.clients.flatMap((client) => client.receipts);
  const witnesses = ofType('order').map(({ witness }) => witnessFormat.encode(witness));
  const stored = [...simulation.servers[1].disk.durable]
    .filter(([key]) => key.startsWith('checkpoint/chunk/'))
    .map(([, value]) => value);
  const progress = simulation.clients.map(({ disk }) => disk.durable.get('journal'));
  let seeds = 0;
  const at = (port) => ({ host: '127.0.0.1', port });
  const { membership } = newCluster(
    { servers: [1, 2, 3, 4].map(at), brokers: [at(5)] },
    {},
    { crypto: cheapCrypto, randomBytes: (n) => Buffer.alloc(n, seeds++) },
  );
  const ids = { clientId: 1, brokerId: 2, nonce: 3 };
  const [key, cookie] = [Buffer.alloc(32, 1), Buffer.alloc(datagrams.COOKIE_BYTES)];
  const segment = {
    ...ids,
    urgent: false,
    packet: 1,
    echo: 0,
    heldMs: 0,
    ackBase: 0,
    ackBits: 0,
    sequence: 0,
    index: 0,
    count: 1,
    payload: key,
  };
  const packets = [
    datagrams.encodeHello({ ...ids, version: 1, clusterId: key, clientKey: key, cookie }),
    datagrams.encodeCookie(ids, cookie),
    datagrams.encodeWelcome({ ...ids, serial: 1, brokerKey: key }),
    datagrams.encodeRefusal(ids, 'full'),
    datagrams.encodeReset(ids),
    datagrams.encodeSegment(segment),
  ];

  return {
    'peer messages': canonical(peerFormat, traffic.peers),
    requests: canonical(requestFormat, traffic.requests),
    replies: canonical(replyFormat, traffic.replies),
    'BFT-SMaRt messages': canonical(
      bftsmart.wire,
      ofType('ordering').map(({ bytes }) => bytes),
    ),
    'HotStuff messages': canonical(
      hotstuff.wire,
      other.ofType('ordering').map(({ bytes }) => bytes),
    ),
    'sign-ups': canonical(
      signUpsFormat,
      batches.filter(({ kind }) => kind === 'signUps').map(({ body }) => body),
    ),
    checkpoints: canonical(
      manifestFormat,
      stored.filter((chunk) => manifestFormat.decode(chunk)),
    ),
    "clients' progress": canonical(progressFormat, progress),
    batches: {
      samples: ofType('batch')
        .map(({ bytes }) => bytes)
        .filter((bytes) => unsealBatch(bytes).kind === 'messages'),
      decode(bytes) {
        const batch = unsealBatch(bytes) && decodeBatch(unsealBatch(bytes).body);
        assert.ok(!batch || batch.entries.ids.every((id, i, ids) => i === 0 || id > ids[i - 1]));
        return batch && [leavesOf(batch.entries), ...deliveredBatch(1, batch.entries, Buffer.alloc(0))];
      },
    },
    certificates: {
      samples: witnesses,
      decode(bytes) {
        const witness = witnessFormat.decode(bytes);
        const holds = witness && verifyWitness(committee, witness);
        assert.ok(!holds || witnesses.some((genuine) => genuine.equals(bytes)));
        return holds || undefined;
      },
    },
    "receipts' proofs": {
      samples: [receipts[1].proof],
      decode(proof) {
        assert.equal(checkReceipt(committee, { ...receipts[1], proof }), proof.equals(receipts[1].proof));
        return proof.equals(receipts[1].proof) || undefined;
      },
    },
    "receipts' lines": {
      samples: receipts.map((receipt) => Buffer.from(formatReceipt(receipt, 'utf8'))),
      decode: orRefusal((bytes) => {
        const receipt = receiptOfLine(parseJson(`${bytes}`, receiptLineShape, 'line'));
        if (!receipt) return undefined;
        const isGenuine = receipts.some((one) => formatReceipt(one, 'hex') === formatReceipt(receipt, 'hex'));
        assert.equal(checkReceipt(committee, receipt), isGenuine);
        return receipt;
      }),
    },
    'cluster files': {
      samples: [Buffer.from(clusterFileText(membership))],
      decode: orRefusal((bytes) => parseClusterFile(`${bytes}`, 'file', cheapCrypto)),
    },
    identities: {
      samples: [
        Buffer.from(encodeIdentity(committee.clusterId, { seed: Buffer.alloc(32), progress: progress[0] })),
      ],
      decode: orRefusal((bytes) => decodeIdentity(`${bytes}`, committee.clusterId, 'file')),
    },
    text: {
      samples: [Buffer.from('\ufeffé\r\nb'), Buffer.from('\ufeffé\nb\n', 'utf16le')],
      decode: orRefusal(async (bytes) => {
        const lines = [];
        for await (const line of readLines([bytes.subarray(0, 3), bytes.subarray(3)], 'file', 100))
          lines.push(line);
        return lines;
      }),
    },
    hellos: {
      samples: [encodeHello({ version: 1, full: false, clusterId: committee.clusterId })],
      decode: decodeHello,
    },
    frames: {
      samples: [Buffer.concat([frameHeader(2), Buffer.of(1, 2), frameHeader(300), Buffer.alloc(300)])],
      decode(bytes) {
        const [reader, frames] = [new FrameReader(2 ** 24), []];
        for (reader.push(bytes); reader.hasInput;) frames.push(reader.next());
        assert.ok(reader.heldBytes <= 2 * bytes.length);
        return frames;
      },
    },
    datagrams: { samples: packets, decode: datagrams.decodeDatagram },
  };
}

/** Returns how many of the generated inputs decoded. Valid input must decode as before after each bad one. */
export async function fuzz({ samples, decode }, random, inputs) {
  const [sample] = samples;
  const expected = await decode(sample);
  assert.notEqual(expected, undefined);
  let accepted = 0;
  for (let i = 0; i < inputs; i++) {
    const input = mutate(random, samples);
    try {
      const result = decode(input);
      if ((result instanceof Promise ? await result : result) !== undefined) accepted++;
      if (i % 100 === 99) assert.deepEqual(await decode(sample), expected);
    } catch (error) {
      throw new Error(`Input ${input.toString('hex')}: ${error.message}`, { cause: error });
    }
  }
  return accepted;
}
