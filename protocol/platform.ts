/**
 * Imported before anything else, so that native code that cannot load here gives an error that says where it can.
 * The libraries' own errors speak of missing files and symbols.
 */
import { createRequire } from 'node:module';
import { asError, ChopChopError } from './errors.js';

/** Wherever these load, so does lmdb. */
const NATIVE_LIBRARIES = ['@chainsafe/blst', 'sodium-native', 'fs-native-extensions'];
const SUPPORTED =
  'It needs Linux with glibc 2.34 or later (Debian 12, Ubuntu 22.04, RHEL 9; not Alpine), macOS or Windows, on x64 or arm64. ' +
  'If this is one of those, install again on this machine, with optional dependencies.';

function thisPlatform(): string {
  const { platform, arch, report } = process;
  if (platform !== 'linux') return `${platform} on ${arch}`;
  const glibc = (report.getReport() as { header: { glibcVersionRuntime?: string } }).header
    .glibcVersionRuntime;
  return `Linux on ${arch} with ${glibc ? `glibc ${glibc}` : 'musl'}`;
}

const require = createRequire(import.meta.url);
for (const library of NATIVE_LIBRARIES) {
  let isInstalled = false;
  try {
    isInstalled = !!require.resolve(library);
    require(library);
  } catch (cause) {
    // A bundle may hold it. Otherwise its import says that it is missing.
    if (!isInstalled) continue;
    const [detail] = asError(cause).message.split('\n');
    const message = `chopchop cannot load the native code of ${library} here, on ${thisPlatform()} (${detail}). ${SUPPORTED}`;
    throw new ChopChopError('UNAVAILABLE', message, { cause });
  }
}
