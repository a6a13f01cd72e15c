import assert from 'node:assert/strict';
import { of } from 'rxjs';
import { progressFormat } from '../../actors/client/state/progress.js';
import { manifestFormat } from '../../actors/server/support/manifest.js';
import { BACKENDS } from '../../nodes/built-ins.js';
import { approvalText, gatherApprovals } from '../../nodes/changes/approval.js';
import { parseProposal, proposalText } from '../../nodes/changes/proposal.js';
import { clusterFileText, parseClusterFile } from '../../nodes/cluster-file.js';
import { formatReceipt, receiptLineShape, receiptOfLine } from '../../nodes/receipt-line.js';
import { parseJson, readLines } from '../../nodes/text.js';
import * as bftsmart from '../../ordering-bftsmart/messages.js';
import * as bullshark from '../../ordering-bullshark/messages.js';
import * as hotstuff from '../../ordering-hotstuff/messages.js';
import { decodeBatch, unsealBatch } from '../../protocol/batch.js';
import { changeFormat, verifyChange } from '../../protocol/change.js';
import { changeWire } from '../../protocol/change-wire.js';
import { deliveredBatch } from '../../protocol/delivered-batch.js';
import { ChopChopError } from '../../protocol/errors.js';
import { leavesOf } from '../../protocol/leaves.js';
import { membershipAt } from '../../protocol/lineage.js';
import { committeeOf, epochOf } from '../../protocol/membership.js';
import { receiptJudge } from '../../protocol/receipt.js';
import { signUpsFormat } from '../../protocol/sign-up.js';
import { peerFormat, replyFormat, requestFormat } from '../../protocol/wire.js';
import { verifyWitness, witnessFormat } from '../../protocol/witness.js';
import { decodeIdentity, encodeIdentity } from '../../storage/identity-file.js';
import { simulate } from '../../testing/index.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { splitLinks } from '../../transport/epoch-links.js';
import { decodeHello, encodeHello, frameHeader, FrameReader } from '../../transport/tcp/frames.js';
import * as datagrams from '../../transport/udp/datagrams.js';
import { castOf, FIRST, SECOND, THIRD } from '../safety/epochs.js';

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

/** A frame among peers, as a node of this epoch gets it. Throws what the links throw. */
function unmark(bytes, epoch) {
  const [heard, errors] = [[], []];
  for (const [view, { received$ }] of Object.entries(
    splitLinks({ received$: of({ from: 0, bytes }) }, epoch),
  ))
    received$.subscribe({
      next: (frame) => heard.push({ view, bytes: frame.bytes }),
      error: (error) => errors.push(error),
    });
  assert.deepEqual([errors, heard.length], [[], 1]);
  return heard[0];
}

/** Everything that a short run, with a change of leader and a straggler, sends and stores. With `change`, it ends in a second epoch. */
async function record(ordering, change = undefined) {
  const simulation = simulate({ seed: 1, ordering, brokers: 1, checkpointBytes: 30_000, trace: false });
  const traffic = { requests: [], replies: [], frames: [], peers: [], across: [] };
  function tap(from, to, bytes) {
    if (from.startsWith('broker') && !to.startsWith('server')) traffic.replies.push(bytes);
    else if (to.startsWith('broker') && !from.startsWith('server')) traffic.requests.push(bytes);
    else traffic.frames.push(bytes);
    return from === 'client-2' && requestFormat.decode(bytes)?.type === 'reduce' ? undefined : bytes;
  }
  simulation.network.filter(tap);
  const clients = [0, 1, 2].map(() => simulation.connect());
  for (const round of [0, 1]) {
    for (const [i, client] of clients.entries())
      for (let n = 0; n <= round * i; n++) client.broadcast('x'.repeat(20 * i));
    await simulation.settle();
    simulation.servers[0].crash();
  }
  simulation.heal();
  await simulation.runFor(3000);
  if (change) {
    simulation.network.filter(tap);
    await simulation.wait(simulation.change(change));
    await simulation.runUntil(() => simulation.servers[0].running.readiness().reason === 'retired');
    // The others stay in the first epoch, and their progress in version 1.
    clients[1].broadcast('y');
    await simulation.settle();
  }
  await simulation.stop();
  for (const frame of traffic.frames) {
    const within = [0, 1].map((epoch) => unmark(frame, epoch)).find(({ view }) => view === 'within');
    traffic[within ? 'peers' : 'across'].push((within ?? unmark(frame, 0)).bytes);
  }
  const peers = traffic.peers.map((bytes) => peerFormat.decode(bytes));
  return { simulation, traffic, ofType: (type) => peers.filter((message) => message.type === type) };
}

/** What bare Bullshark servers send over lossy links, and to one that has lost its disk. */
const recordDag = () =>
  withOrderingCluster({ backend: BACKENDS.bullshark() }, async (cluster) => {
    const sent = [];
    cluster.sent$.subscribe((transmission) => sent.push(transmission));
    cluster.network.weather = { drop: 0.1, duplicate: 0, jitterMs: 20 };
    await cluster.order('first');
    cluster.wipe(3);
    await cluster.order('second');
    cluster.inject(3, 0, bullshark.wire.encode({ type: 'fetch-page', first: 1 }));
    await cluster.run(3000);
    return sent;
  });

/** A few of each kind, so that the rare ones are picked as often. Each of `needed` must be among the kinds. */
function ofEachKind(samples, kindOf, ...needed) {
  const kinds = new Map();
  for (const sample of samples) kinds.set(kindOf(sample), [...(kinds.get(kindOf(sample)) ?? []), sample]);
  for (const kind of needed)
    assert.ok(kinds.has(kind), `The recorded run has no ${kind}, only ${[...kinds.keys()]}.`);
  return [...kinds.values()].flatMap((all) =>
    Array.from({ length: 16 }, (_, i) => all[Math.floor((i * all.length) / 16)]),
  );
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

const variants = (format, samples, ...needed) =>
  canonical(
    format,
    ofEachKind(samples, (bytes) => kindOf(format.decode(bytes)), ...needed),
  );
const kindOf = ({ type, version, epoch }) =>
  type === undefined ? `version ${version}` : epoch === undefined ? type : `${type} with an epoch`;

/** Each `decode` gives undefined for what it refuses, and may throw nothing. */
export async function decoders() {
  const [{ simulation, traffic, ofType }, other] = [
    await record(BACKENDS.bftsmart(), { addServers: 1, removeServers: [0] }),
    await record(BACKENDS.hotstuff()),
  ];
  const dag = await recordDag();
  const [first, changed] = [membershipAt(simulation.membership, 0), simulation.membership];
  const [committee, judge] = [committeeOf(first, cheapCrypto), receiptJudge(changed, cheapCrypto)];
  const changes = traffic.across.flatMap((bytes) => changeWire.decode(bytes).payload ?? []);
  const proposal = { membership: SECOND, next: THIRD.lineage.handovers[1].next };
  const approvals = castOf(SECOND)
    .signers.slice(1)
    .map((signer) => ({ source: 'file', text: approvalText(proposal, signer) }));
  const quorum = gatherApprovals(proposal, approvals, cheapCrypto);
  const batches = ofType('batch').map(({ bytes }) => unsealBatch(bytes));
  const receipts = simulation.clients.flatMap((client) => client.receipts);
  const witnesses = ofType('order').map(({ witness }) => witnessFormat.encode(witness));
  const stored = [...simulation.servers[1].disk.durable]
    .filter(([key]) => key.startsWith('checkpoint/chunk/'))
    .map(([, value]) => value);
  const progress = simulation.clients.map(({ disk }) => disk.durable.get('journal'));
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
  const proofsOf = (receipt) => ({
    samples: [receipt.proof],
    decode(proof) {
      assert.equal(!judge({ ...receipt, proof }), proof.equals(receipt.proof));
      return proof.equals(receipt.proof) || undefined;
    },
  });

  return {
    'peer messages': canonical(peerFormat, traffic.peers),
    requests: variants(
      requestFormat,
      [...traffic.requests, requestFormat.encode({ type: 'askHandovers', epoch: 1 })],
      'submit',
      'signUp with an epoch',
      'submit with an epoch',
    ),
    replies: variants(replyFormat, traffic.replies, 'handovers with an epoch'),
    'messages across epochs': variants(
      changeWire,
      traffic.across,
      ...['askHandovers', 'handovers', 'change', 'handoverShard', 'situation'].map(
        (type) => `${type} with an epoch`,
      ),
      ...['askSituation', 'askPiece', 'piece', 'askPast', 'past'],
    ),
    'marked frames': {
      samples: ofEachKind(traffic.frames, ([mark]) => (mark % 2 ? mark : 'unmarked'), 'unmarked', 1, 3),
      decode(frame) {
        const heard = [0, 1].map((epoch) => unmark(frame, epoch));
        assert.ok(heard.some(({ view }) => view === 'across'));
        return heard.map(({ view, bytes }) => (view === 'within' ? peerFormat : changeWire).decode(bytes));
      },
    },
    changes: {
      samples: changes,
      decode(bytes) {
        const change = canonical(changeFormat).decode(bytes);
        assert.ok(!change || verifyChange(committee, change) === bytes.equals(changes[0]));
        return change;
      },
    },
    'BFT-SMaRt messages': canonical(
      bftsmart.wire,
      ofType('ordering').map(({ bytes }) => bytes),
    ),
    'HotStuff messages': canonical(
      hotstuff.wire,
      other.ofType('ordering').map(({ bytes }) => bytes),
    ),
    'Bullshark messages': variants(
      bullshark.wire,
      dag.map(({ bytes }) => bytes),
      ...['vertex', 'vertex-vote', 'certificate', 'fetch-vertices', 'vertices', 'attestation'],
    ),
    "Bullshark's proofs": canonical(
      bullshark.slotProof,
      dag.flatMap(({ message }) => message.decisions?.map(({ proof }) => proof) ?? []),
    ),
    "Bullshark's reports of votes": canonical(
      bullshark.votesReport,
      dag.flatMap(({ message }) => message.lock ?? []),
    ),
    'sign-ups': canonical(
      signUpsFormat,
      batches.filter(({ kind }) => kind === 'signUps').map(({ body }) => body),
    ),
    checkpoints: variants(
      manifestFormat,
      stored.filter((chunk) => manifestFormat.decode(chunk)),
      'version 1',
      'version 3',
    ),
    "clients' progress": variants(progressFormat, progress, 'version 1', 'version 2'),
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
    "receipts' proofs": proofsOf(receipts[1]),
    "receipts' proofs after a change": proofsOf(
      receipts.find(({ height }) => height > epochOf(changed).height),
    ),
    "receipts' lines": {
      samples: receipts.map((receipt) => Buffer.from(formatReceipt(receipt, 'utf8'))),
      decode: orRefusal((bytes) => {
        const receipt = receiptOfLine(parseJson(`${bytes}`, receiptLineShape, 'line'));
        if (!receipt) return undefined;
        const isGenuine = receipts.some((one) => formatReceipt(one, 'hex') === formatReceipt(receipt, 'hex'));
        assert.equal(!judge(receipt), isGenuine);
        return receipt;
      }),
    },
    'cluster files': {
      samples: [changed, first].map((membership) => Buffer.from(clusterFileText(membership))),
      decode: orRefusal((bytes) => {
        const membership = parseClusterFile(`${bytes}`, 'file', cheapCrypto);
        assert.ok(!membership.lineage || epochOf(membership).id.equals(epochOf(changed).id));
        return membership;
      }),
    },
    'change files': {
      samples: [
        Buffer.from(proposalText({ membership: FIRST, next: proposal.next })),
        Buffer.from(proposalText(proposal)),
      ],
      decode: orRefusal((bytes) => parseProposal(`${bytes}`, 'file', cheapCrypto)),
    },
    'approval files': {
      samples: [Buffer.from(approvals[0].text)],
      decode: orRefusal((bytes) => {
        const gathered = gatherApprovals(
          proposal,
          approvals.with(0, { source: 'file', text: `${bytes}` }),
          cheapCrypto,
        );
        assert.deepEqual(gathered, quorum);
        return gathered;
      }),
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
      samples: [1, 2].map((version) => encodeHello({ version, full: false, clusterId: committee.clusterId })),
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
