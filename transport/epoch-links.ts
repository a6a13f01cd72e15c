import { filter, map } from 'rxjs';
import { changeWire } from '../protocol/change-wire.js';
import { LIMITS } from '../protocol/limits.js';
import type { Frame, Links } from './ports.js';

/** No message among peers begins with an odd byte. Those of the first epoch have no mark. */
const [ACROSS, OF_EPOCH] = [1, 3];
const EPOCH_MARK_BYTES = 3;

/** Two views of the same links. Closing either closes both. */
export interface EpochLinks {
  /** Reaches only the peers that are in the same epoch, since a peer's number and word mean nothing in another. */
  readonly within: Links;
  /** For `changeWire`. Any other frame from another epoch arrives here, as that peer's request for handovers. */
  readonly across: Links;
}

/** Undefined for a frame that is meant for any epoch, or is malformed. */
function epochOf(bytes: Buffer): number | undefined {
  if (bytes[0] === ACROSS) return undefined;
  if (bytes[0] !== OF_EPOCH) return 0;
  const epoch = bytes.length >= EPOCH_MARK_BYTES ? bytes.readUInt16LE(1) : 0;
  return epoch > 0 && epoch <= LIMITS.changes ? epoch : undefined;
}

function view(
  links: Links,
  mark: Buffer,
  isOwn: (bytes: Buffer) => boolean,
  open: (bytes: Buffer) => Buffer,
): Links {
  /** One frame often goes to many peers. */
  const marked = new WeakMap<Buffer, Buffer>();
  return {
    received$: links.received$.pipe(
      filter(({ bytes }) => isOwn(bytes)),
      map(({ from, bytes }): Frame => ({ from, bytes: open(bytes) })),
    ),
    connected$: links.connected$,
    send(to, bytes) {
      if (mark.length === 0) return links.send(to, bytes);
      if (!marked.has(bytes)) marked.set(bytes, Buffer.concat([mark, bytes]));
      links.send(to, marked.get(bytes)!);
    },
    rest: links.rest?.bind(links),
    isLinked: links.isLinked?.bind(links),
    close: () => links.close(),
  };
}

export function splitLinks(links: Links, epoch: number): EpochLinks {
  const mark = epoch === 0 ? Buffer.of() : Buffer.of(OF_EPOCH, epoch & 0xff, epoch >> 8);
  function openAcross(bytes: Buffer): Buffer {
    const theirs = epochOf(bytes);
    return theirs === undefined
      ? bytes.subarray(1)
      : changeWire.encode({ type: 'askHandovers', epoch: theirs });
  }
  return {
    within: view(
      links,
      mark,
      (bytes) => epochOf(bytes) === epoch,
      (bytes) => (epoch === 0 ? bytes : bytes.subarray(EPOCH_MARK_BYTES)),
    ),
    across: view(links, Buffer.of(ACROSS), (bytes) => epochOf(bytes) !== epoch, openAcross),
  };
}
