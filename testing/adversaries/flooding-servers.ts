import { NONCE_BYTES, sharedWire } from '../../actors/ordering/messages.js';
import { bitmapBytes, EMPTY, hash, setBit } from '../../protocol/bytes.js';
import { MAX_UINT } from '../../protocol/codec.js';
import type { PeerMessage } from '../../protocol/wire.js';
import { type Witness, witnessFormat } from '../../protocol/witness.js';
import type { Means, OrderingAdversary, ServerAdversary } from '../adversary.js';
import { SOMETHING_ELSE } from './bad-shares.js';
import { flood, victimsIn } from './flood.js';
import { type Line, tapPeers } from './line.js';
import { seated } from './seat.js';

/** The latest of each thing that a costly request can name. */
interface Overheard {
  checkpoint?: Buffer;
  witnesses: Witness[];
}

/** So far back that the batch is delivered, and not so far that it is forgotten. */
const REMEMBERED_WITNESSES = 16;

function flooding(
  ordering: OrderingAdversary,
  start: (line: Line<PeerMessage>, means: Means, victims: number[], overheard: Overheard) => void,
): ServerAdversary {
  return (means) => {
    const { committee, signer } = means;
    const me = committee.indexes.find((server) =>
      committee.isSignedBy(server, SOMETHING_ELSE, signer.sign(SOMETHING_ELSE)),
    );
    const overheard: Overheard = { witnesses: [] };
    const listening = tapPeers(
      ({ send }) => send,
      (heard) => {
        const message = heard as PeerMessage;
        if (message.type === 'progress') overheard.checkpoint = message.checkpoints.at(-1)?.digest;
        if (message.type !== 'order') return;
        overheard.witnesses = [...overheard.witnesses.slice(-REMEMBERED_WITNESSES), message.witness];
      },
    );
    return {
      ordering: (honest) => ordering(honest, means),
      actors: {
        submitter: listening,
        stateTransfer: listening,
        reporter: tapPeers((line) => (start(line, means, victimsIn(committee, me), overheard), line.send)),
      },
    };
  };
}

/** Asks for full pages, for testimonies and for the whole DAG if there is one, over and over. */
export const pageFlood: OrderingAdversary = (honest, options = {}) =>
  seated(honest, (seat) => {
    const victims = victimsIn(seat.committee, seat.me);
    flood(seat, options, 20, () => seat.send(victims, { type: 'fetch-page', first: 1 }));
    flood(seat, options, 40, () =>
      seat.send(victims, { type: 'recover', nonce: seat.random.bytes(NONCE_BYTES), taintedView: null }),
    );
    const all = {
      type: 'fetch-vertices',
      firstRound: 0,
      lastRound: MAX_UINT,
      held: EMPTY,
      isMutual: true,
    } as const;
    if (honest.name === 'bullshark') flood(seat, options, 40, () => seat.send(victims, all));
    return {};
  });

/** Well-formed requests that are cheap to make and costly to answer. */
export const requestFlood = flooding(pageFlood, (line, means, victims, overheard) => {
  flood(line, means, 10, () => line.send(victims, { type: 'askLog', height: 1 }));
  flood(line, means, 60, () => {
    const { checkpoint, witnesses } = overheard;
    if (checkpoint) line.send(victims, { type: 'askChunk', digest: checkpoint });
    if (witnesses.length === 0) return;
    line.send(victims, { type: 'askBatch', digest: witnesses[0].digest });
    line.send(victims, { type: 'askWitness', digest: witnesses[0].digest });
  });
  flood(line, means, 400, () => {
    const [witness] = overheard.witnesses;
    if (witness) line.send(victims, { type: 'order', witness });
  });
});

/** Claims later views with certificates that take a pairing to refute. */
export const certificateFlood: OrderingAdversary = (honest, options = {}) =>
  seated(honest, (seat) => {
    const { committee, signer } = seat;
    const signers = Buffer.alloc(bitmapBytes(committee.size));
    for (const server of committee.indexes) setBit(signers, server);
    const certificate = {
      signers,
      signature: committee.crypto.aggregate([signer.multiSign(SOMETHING_ELSE)])!,
    };
    const victims = victimsIn(committee, seat.me);
    let lead = 0;
    flood(seat, options, 1000, () =>
      seat.send(victims, {
        type: 'status',
        view: seat.status().view + ++lead,
        certificate,
        index: 0,
        wantsReply: true,
      }),
    );
    return {};
  });

/** False certificates, and false witnesses both as orders and as forwarded requests. */
export const forgeryFlood = flooding(certificateFlood, (line, means, victims, overheard) => {
  flood(line, means, 100, () => {
    const genuine = overheard.witnesses.at(-1);
    if (!genuine) return;
    const witness = { ...genuine, digest: hash(line.random.bytes(8)) };
    line.send(victims, { type: 'order', witness });
    const bytes = sharedWire.encode({ type: 'forward', payloads: [witnessFormat.encode(witness)] });
    line.send(victims, { type: 'ordering', bytes });
  });
});
