import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';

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
