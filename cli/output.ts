import { once } from 'node:events';
import { ChopChopError } from '../protocol/errors.js';
import { type Logger, noLogger } from '../protocol/observability.js';

/** Resolves when there is room for more, so a slow reader costs no memory. */
export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

let mayReaderLeave = false;

/** For commands whose reader may have seen enough, as `head` has. */
export function endQuietlyOnClosedPipe(): void {
  mayReaderLeave = true;
}

/** lmdb prints each failed commit with its stack, before the store reports it with its true cause. */
function silenceLmdb(): void {
  const { error: printError } = console;
  console.error = (...values: unknown[]): void => {
    const [first] = values;
    if (!(first instanceof Error && /\blmdb[\\/]/.test(first.stack ?? ''))) return printError(...values);
    // Its C code has then begun a line.
    if (first.message.includes('Attempting to write')) note('');
  };
}

export function watchOutput(fail: (error: Error) => void): void {
  silenceLmdb();
  // Whoever reads the logs may go away; the node must not.
  process.stderr.on('error', () => {});
  process.stdout.on('error', (cause: NodeJS.ErrnoException) => {
    if (cause.code === 'EPIPE' && mayReaderLeave) process.exit(0);
    const why = { EPIPE: 'Its reader has gone', ENOSPC: 'The disk is full' }[cause.code!] ?? cause.message;
    const message = `Cannot write to standard output. ${why}. More may have been done than was printed.`;
    fail(new ChopChopError('STORAGE', message, { cause }));
  });
}

/** For a client or a reader, whose warnings are for the user. Its errors end the command, and are told then. */
export const warnings: Logger = { ...noLogger, warn: (_, message) => note(message) };

/** Standard input. Someone who has forgotten an argument would otherwise see the command hang. */
export function standardInput(what: string): NodeJS.ReadStream {
  if (process.stdin.isTTY) note(`Reading ${what} from the terminal, one a line. Ctrl-D ends.`);
  return process.stdin;
}

/** Whether a terminal's last line is an unfinished progress bar. */
let isBarOpen = false;

export function note(line: string): void {
  process.stderr.write(`${isBarOpen ? '\n' : ''}${line}\n`);
  isBarOpen = false;
}

const BAR_WIDTH = 30;
const PLAIN_EVERY_MS = 5000;

/** A bar on a terminal, and a line now and then elsewhere. */
export function progressBar(label: string, total: number): (done: number) => void {
  let shownMs = performance.now();
  return (done) => {
    const filled = Math.round((BAR_WIDTH * done) / total);
    const line = `${label} [${'#'.repeat(filled).padEnd(BAR_WIDTH)}] ${done}/${total}`;
    if (process.stderr.isTTY) {
      isBarOpen = done !== total;
      process.stderr.write(`\r${line}${isBarOpen ? '' : '\n'}`);
    } else if (performance.now() - shownMs >= PLAIN_EVERY_MS) {
      shownMs = performance.now();
      note(line);
    }
  };
}

/** Resolves on the first SIGINT or SIGTERM. */
export function interrupted(): Promise<void> {
  return new Promise((resolve) => process.once('SIGINT', () => resolve()).once('SIGTERM', () => resolve()));
}
