import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { EMPTY, hash, hex } from '../protocol/bytes.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { storageError } from './failures.js';
import { GroupCommit } from './group-commit.js';
import { type Memo, memoFormat, type MemoJournal } from './memo.js';
import { type OwnFile, isThere, takeFile } from './own-file.js';

/** A file is of the second version only while it has a memo. */
const [VERSION, VERSION_WITH_MEMO] = [1, 2];
const ELSEWHERE =
  'Or leave the file as it is, and keep the progress elsewhere, with --progress FILE or the option `progress`.';

/** A file of some strings, with a version and a checksum. */
interface Kind<Field extends string> {
  readonly fields: readonly Field[];
  /** Ends the error for a file that is not of this kind. */
  readonly otherwise: string;
}

const IDENTITY = {
  fields: ['cluster', 'seed', 'progress'],
  otherwise: 'an identity file. Check the path, or name a new file to get a new identity.',
} as const;

/** `identity` is a hash of the seed, and `base` one of the progress that the identity itself holds. */
const PROGRESS = {
  fields: ['cluster', 'identity', 'base', 'progress'],
  otherwise: 'a progress file. Check the path.',
} as const;

/** All that changes. */
interface Kept {
  readonly progress: Buffer | undefined;
  readonly memo?: Memo;
}

interface Identity extends Kept {
  readonly seed: Buffer;
}

type Values<Field extends string> = Record<Field, string> & { memo?: string };

const refusal = (what: string, why: string): ChopChopError => new ChopChopError('STORAGE', `${what} ${why}`);

function encode<Field extends string>({ fields }: Kind<Field>, values: Values<Field>): string {
  const { memo } = values;
  const checksum = crc32([...fields.map((field) => values[field]), ...(memo ? [memo] : [])].join());
  return JSON.stringify({ version: memo ? VERSION_WITH_MEMO : VERSION, ...values, checksum }, null, 2) + '\n';
}

function decode<Field extends string>(kind: Kind<Field>, text: string, what: string): Values<Field> {
  if (text.trim() === '') throw refusal(what, 'is empty. Fill it, or name a file that does not exist yet.');
  let json: Record<string, unknown> | undefined;
  try {
    json = JSON.parse(text);
  } catch {
    // Reported below, with every other kind of damage.
  }
  if (typeof json?.version === 'number' && json.version > VERSION_WITH_MEMO)
    throw refusal(what, `has format ${json.version}, which is newer than this release. Upgrade chopchop.`);
  const hasMemo = json?.memo !== undefined;
  const values = [...kind.fields, ...(hasMemo ? ['memo'] : [])].map((field) => json?.[field]);
  const isWhole =
    values.every((value) => typeof value === 'string') && json?.checksum === crc32(values.join());
  if (json?.version !== (hasMemo ? VERSION_WITH_MEMO : VERSION) || !isWhole)
    throw refusal(what, `is damaged, or not ${kind.otherwise}`);
  return json as Values<Field>;
}

function spell({ progress, memo }: Kept): Values<'progress'> {
  return {
    progress: progress?.toString('base64') ?? '',
    memo: memo && memoFormat.encode(memo).toString('base64'),
  };
}

/** A cluster's id covers its settings, so a key that they name must exist before it does. */
function keptIn(values: Values<'cluster' | 'progress'>, clusterId: Buffer | undefined, what: string): Kept {
  const { cluster, progress } = values;
  if (clusterId && progress && cluster !== hex(clusterId))
    throw refusal(what, 'belongs to another cluster. Check the cluster file, or name a new file.');
  const memo = values.memo === undefined ? undefined : memoFormat.decode(Buffer.from(values.memo, 'base64'));
  if (values.memo !== undefined && !memo) throw refusal(what, 'is damaged, or from a newer release.');
  return { progress: progress ? Buffer.from(progress, 'base64') : undefined, ...(memo && { memo }) };
}

export function encodeIdentity(clusterId: Buffer, { seed, ...kept }: Identity): string {
  return encode(IDENTITY, { cluster: hex(clusterId), seed: hex(seed), ...spell(kept) });
}

export function decodeIdentity(text: string, clusterId: Buffer | undefined, what: string): Identity {
  const values = decode(IDENTITY, text, what);
  return { seed: Buffer.from(values.seed, 'hex'), ...keptIn(values, clusterId, what) };
}

/** A secret that went through an editor or a shell may have gained a byte-order mark. */
function textOf(bytes: Buffer): string {
  return new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes);
}

export interface OpenIdentity {
  readonly seed: Buffer;
  readonly journal: MemoJournal;
}

/** Writes the file once at the start, so that one which cannot be written fails before anything is sent. */
async function journalIn(file: OwnFile, saved: Kept, textWith: (kept: Kept) => string): Promise<MemoJournal> {
  let { progress, memo } = saved;
  const commits = new GroupCommit(() => file.replace(textWith({ progress, memo })));
  await commits.request();
  let closing: Promise<void> | undefined;
  return {
    saved: progress,
    savedMemo: memo,
    save(value, receipt) {
      progress = value;
      if (receipt && memo?.receipt === 'awaited') memo = { note: memo.note, receipt };
      return commits.request();
    },
    setMemo: (next) => void (memo = next),
    flush: () => commits.request(),
    close: () => (closing ??= commits.latest.finally(file.release)),
  };
}

function openWhole(path: string, clusterId: Buffer): Promise<OpenIdentity> {
  const what = `The identity ${path}`;
  return takeFile(path, what, ELSEWHERE, async (file) => {
    const { seed, ...saved } = file.bytes
      ? decodeIdentity(textOf(file.bytes), clusterId, what)
      : { seed: randomBytes(SEED_BYTES), progress: undefined };
    const journal = await journalIn(file, saved, (kept) => encodeIdentity(clusterId, { seed, ...kept }));
    return { seed, journal };
  });
}

/** Creates the file if need be. One that exists is only read, so it may be in use. */
async function readIdentity(path: string, clusterId: Buffer | undefined): Promise<Identity> {
  const what = `The identity ${path}`;
  try {
    if (!isThere(path, what)) {
      await takeFile(path, what, undefined, async (file) => {
        const fresh = { seed: randomBytes(SEED_BYTES), progress: undefined };
        if (!file.bytes) await file.replace(encodeIdentity(clusterId ?? EMPTY, fresh));
        file.release();
      });
    }
    return decodeIdentity(textOf(readFileSync(path)), clusterId, what);
  } catch (error) {
    throw storageError(what, error);
  }
}

/** A new progress file goes on from whatever progress the identity holds. */
function openApart(path: string, progressPath: string, clusterId: Buffer): Promise<OpenIdentity> {
  const [what, identityWhat] = [`The progress file ${progressPath}`, `The identity ${path}`];
  return takeFile(progressPath, what, undefined, async (file) => {
    const stored = file.bytes && decode(PROGRESS, textOf(file.bytes), what);
    if (stored && !isThere(path, identityWhat))
      throw refusal(identityWhat, `is missing, though ${progressPath} has its progress. Check the path.`);
    const { seed, ...own } = await readIdentity(path, clusterId);
    const names = {
      cluster: hex(clusterId),
      identity: hex(hash(Buffer.concat([Buffer.from('chopchop progress file'), seed]))),
      base: hex(hash(own.progress ?? EMPTY)),
    };
    if (stored && stored.identity !== names.identity)
      throw refusal(what, `belongs to another identity than ${path}. Give each its own.`);
    if (stored && stored.base !== names.base) {
      throw refusal(
        identityWhat,
        `has been used without ${progressPath}, so the two have parted. Remove that file if the identity was used last, and always give it from then on.`,
      );
    }
    const saved = stored ? keptIn(stored, clusterId, what) : own;
    const textWith = (kept: Kept): string => encode(PROGRESS, { ...names, ...spell(kept) });
    return { seed, journal: await journalIn(file, saved, textWith) };
  });
}

/**
 * Opens or creates a client's keys and progress, for one process at a time. With a `progressPath`, the identity
 * is only read.
 */
export async function openIdentity(
  path: string,
  clusterId: Buffer,
  progressPath?: string,
): Promise<OpenIdentity> {
  if (progressPath === undefined) return openWhole(path, clusterId);
  if (resolve(path) === resolve(progressPath))
    throw new ChopChopError('BAD_INPUT', 'The progress needs another file than the identity.');
  return openApart(path, progressPath, clusterId);
}

export async function identitySeed(path: string, clusterId: Buffer | undefined): Promise<Buffer> {
  return (await readIdentity(path, clusterId)).seed;
}
