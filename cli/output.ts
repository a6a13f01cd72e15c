import { once } from 'node:events';

/** Resolves when there is room for more, so a slow reader costs no memory. */
export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

/** For commands whose reader may have seen enough, as `head` has. */
export function endQuietlyOnClosedPipe(): void {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
    process.exit(0);
  });
}

export function note(line: string): void {
  process.stderr.write(`${line}\n`);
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
      process.stderr.write(`\r${line}${done === total ? '\n' : ''}`);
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
