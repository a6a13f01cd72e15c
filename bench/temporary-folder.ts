import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';

/** Its input ends when the last process that holds the other end does, even by SIGKILL. */
const SWEEPER = `process.stdin.resume().on('close', () => fs.rmSync(process.argv[1], { recursive: true, force: true }))`;

/** A folder under `TMPDIR` that does not outlast this process, however that ends. */
export interface TemporaryFolder {
  readonly path: string;
  /** A child that inherits this keeps the folder until it has ended too. */
  readonly hold: Writable;
  remove(): void;
}

/** A run's folder may take gigabytes, so a small process stands by to remove it if this one is killed. */
export function temporaryFolder(prefix: string): TemporaryFolder {
  const path = mkdtempSync(join(tmpdir(), prefix));
  const sweeper = spawn(process.execPath, ['--input-type=commonjs', '-e', SWEEPER, path], {
    // Signals for the terminal's whole group must not reach it.
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const sweep = (): void => rmSync(path, { recursive: true, force: true });
  // At an exit, children may still be writing, so the sweeper is left to look again.
  process.once('exit', sweep);
  return {
    path,
    hold: sweeper.stdin,
    remove() {
      process.off('exit', sweep);
      sweep();
      sweeper.kill();
    },
  };
}
