/** Has `audit.ts` read a database, and tells damage from whatever else can end a process. */
import { execFile, type ExecFileException } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ChopChopError } from '../protocol/errors.js';
import { DATABASE_FILE } from './database.js';
import { systemCodeOf } from './failures.js';
import { damaged } from './store.js';

const TIMEOUT_MINUTES = 10;
/** How LMDB ends on a page that makes no sense. */
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE'];
const INTERRUPTIONS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];
const OUT_OF_MEMORY = /out of memory|allocation failed|bad_alloc|cannot allocate/i;

type Ending = ExecFileException & { readonly stdout?: string; readonly stderr?: string };

function explain(file: string, ending: Ending): Error {
  const { code, signal, killed, stdout = '', stderr = '' } = ending;
  const unchecked = (why: string): ChopChopError =>
    new ChopChopError('STORAGE', `${file} could not be checked, and is as it was: ${why}`);
  // It could not even start.
  if (typeof code === 'string') return ending;
  if (killed) return unchecked(`reading it took over ${TIMEOUT_MINUTES} minutes. Check the disk's speed.`);
  if (signal && INTERRUPTIONS.includes(signal))
    return new ChopChopError('STOPPED', `The start was interrupted by ${signal}. The data is as it was.`);
  // A header that claims an absurd size looks the same, so neither is ruled out.
  if (OUT_OF_MEMORY.test(stdout + stderr)) {
    return unchecked(
      'memory or address space ran out. Raise the limit on address space (ulimit -v). Only if there is none, and memory is free, suspect the file.',
    );
  }

  const [, report] = /^reading\n(.*)/m.exec(stdout) ?? [];
  if (report) {
    const error = Object.assign(new Error(), JSON.parse(report));
    return systemCodeOf(error) ? error : damaged(`file ${file}`);
  }
  if (report === '' && signal && CRASHES.includes(signal)) return damaged(`file ${file}`);
  if (signal === 'SIGKILL')
    return unchecked('the process that read it was killed, perhaps for lack of memory. Start again.');
  const said = /^\w*Error\b.*/m.exec(stderr)?.[0] ?? stderr.trim().split('\n')[0];
  return unchecked(
    `the process that was to read it ended with ${signal ?? `status ${code}`}. ${said}`.trim(),
  );
}

/** Throws unless the database was read and found sound. */
export async function runAudit(folder: string): Promise<void> {
  const script = fileURLToPath(new URL('./audit.js', import.meta.url));
  try {
    await promisify(execFile)(process.execPath, [script, folder], { timeout: TIMEOUT_MINUTES * 60_000 });
  } catch (ending) {
    throw explain(join(folder, DATABASE_FILE), ending as Ending);
  }
}
