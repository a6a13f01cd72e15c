/** The one place that reads text as people save it: with a byte-order mark, in UTF-16, with CRLF. */
import { createReadStream, lstatSync } from 'node:fs';
import type { z } from 'zod';
import { asError, ChopChopError } from '../protocol/errors.js';

export interface Line {
  /** From 1. */
  readonly number: number;
  readonly text: string;
}

const MAX_JSON_BYTES = 64 * 2 ** 20;
const [LF, CR] = [0x0a, 0x0d];

export function badInput(message: string): ChopChopError {
  return new ChopChopError('BAD_INPUT', message);
}

const UNREADABLE: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file. Check the path.',
  EISDIR: 'it is a folder. Name a file.',
  ENOTDIR: 'part of that path is a file, not a folder. Check the path.',
  EACCES: 'this user may not read it. Check its owner and mode, and those of its folders.',
  EMFILE: 'too many files are open. Raise the limit (ulimit -n).',
};

export async function* readChunks(file: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(file);
  } catch (cause) {
    const { code = '', message }: NodeJS.ErrnoException = asError(cause);
    const isLink = code === 'ENOENT' && lstatSync(file, { throwIfNoEntry: false });
    const why = isLink
      ? 'it is a link that leads nowhere. Check its target.'
      : (UNREADABLE[code] ?? `${message}.`);
    throw new ChopChopError('BAD_INPUT', `Cannot read ${file}: ${why}`, { cause });
  }
}

function encodingOf(start: Buffer): { encoding: string; markBytes: number } {
  if (start[0] === 0xff && start[1] === 0xfe) return { encoding: 'utf-16le', markBytes: 2 };
  if (start[0] === 0xfe && start[1] === 0xff) return { encoding: 'utf-16be', markBytes: 2 };
  const isMarked = start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf;
  return { encoding: 'utf-8', markBytes: isMarked ? 3 : 0 };
}

/** The lines that are not empty, as they arrive. LF, CRLF and a lone CR all end a line. */
export async function* readLines(
  chunks: AsyncIterable<Buffer>,
  source: string,
  maxLineBytes: number,
): AsyncGenerator<Line> {
  let pending: Buffer = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let [number, scanned, afterCr] = [1, 0, false];

  function* split(isLast: boolean): Generator<Line> {
    if (!decoder) {
      if (!isLast && pending.length < 3 && !(pending[0] < 0xef)) return;
      const { encoding, markBytes } = encodingOf(pending);
      decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
      pending = pending.subarray(markBytes);
    }
    const { encoding } = decoder;
    const width = encoding === 'utf-8' ? 1 : 2;
    const unitAt = (at: number): number =>
      width === 1
        ? pending[at]
        : encoding === 'utf-16le'
          ? pending.readUInt16LE(at)
          : pending.readUInt16BE(at);
    const decode = (bytes: Buffer): Line => {
      let text: string;
      try {
        text = decoder!.decode(bytes);
      } catch {
        throw badInput(
          `${source}, line ${number}: not valid ${encoding.toUpperCase()}; it may be in a legacy code page. Save it as UTF-8.`,
        );
      }
      if (text.includes('\0')) {
        throw badInput(
          `${source}, line ${number}: holds a NUL; it may be binary, or UTF-16 with no byte-order mark. Save it as UTF-8.`,
        );
      }
      return { number, text };
    };

    let start = 0;
    for (; scanned + width <= pending.length; scanned += width) {
      const unit = unitAt(scanned);
      if (unit === LF || unit === CR) {
        if (scanned > start) yield decode(pending.subarray(start, scanned));
        if (unit === CR || !afterCr) number++;
        start = scanned + width;
      } else if (scanned - start >= width * maxLineBytes) {
        throw badInput(`${source}, line ${number}: longer than ${maxLineBytes} bytes. Split it.`);
      }
      afterCr = unit === CR;
    }
    [pending, scanned] = [pending.subarray(start), scanned - start];
    if (isLast && pending.length > 0) yield decode(pending);
  }

  for await (const chunk of chunks) {
    pending = Buffer.concat([pending, chunk]);
    yield* split(false);
  }
  yield* split(true);
}

/** Parses JSON against a schema, and names the first thing wrong. */
export function parseJson<T>(text: string, shape: z.ZodType<T>, source: string): T {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    throw badInput(`${source} is not JSON: ${asError(error).message.replace(/\s+/g, ' ').slice(0, 200)}.`);
  }
  const result = shape.safeParse(json);
  if (result.success) return result.data;
  // A newer format explains every other complaint, and a misspelt key explains the missing one.
  const { issues } = result.error;
  const issue =
    issues.find(({ path }) => path[0] === 'version') ??
    issues.find(({ code }) => code === 'unrecognized_keys') ??
    issues[0];
  const where = issue.path.length > 0 ? `${source}, at ${issue.path.join('.')}` : source;
  throw badInput(`${where}: ${issue.message.replace(/\s+/g, ' ').slice(0, 300)}.`);
}

export async function readJsonText(file: string): Promise<string> {
  let text = '';
  for await (const line of readLines(readChunks(file), file, MAX_JSON_BYTES)) {
    text += `${line.text}\n`;
    if (text.length > MAX_JSON_BYTES)
      throw badInput(`${file} is over ${MAX_JSON_BYTES} bytes, which no valid one is.`);
  }
  return text;
}

export async function readJsonFile<T>(file: string, shape: z.ZodType<T>): Promise<T> {
  return parseJson(await readJsonText(file), shape, file);
}

/** A command as a POSIX shell must be given it, for a hint that the user can paste. */
export function commandLine(...words: readonly string[]): string {
  return words
    .map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`))
    .join(' ');
}
