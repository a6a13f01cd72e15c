import { closeSync, openSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';

/** Below what Node gets on macOS and Windows, which do not show their limit as a file. */
const ASSUMED_LIMIT = 8192;

/** How many files and sockets this process may have open. */
export function descriptorLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))![1]);
  } catch {
    return ASSUMED_LIMIT;
  }
}

/** The error that opening anything gives now, if the process or the system is out of file descriptors. */
export function lackOfDescriptors(): NodeJS.ErrnoException | undefined {
  try {
    closeSync(openSync(devNull, 'r'));
    return undefined;
  } catch (thrown) {
    const error = thrown as NodeJS.ErrnoException;
    return error.code === 'EMFILE' || error.code === 'ENFILE' ? error : undefined;
  }
}
