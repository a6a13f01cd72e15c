// Builds the kernel into the package, or into the file that is named.
// As a step of installing or packing it never fails: without the kernel, blst does the job.
import { join } from 'node:path';
import { compileKernel, root } from './compile-kernel.js';

const [named] = process.argv.slice(2);

function causeOf(error) {
  if (error.code === 'ENOENT' && error.syscall?.startsWith('spawn'))
    return `there is no C compiler "${error.path}"`;
  return error.stderr?.match(/^.*error.*$/m)?.[0] ?? error.message.split('\n')[0];
}

// An older compiler may know no IFMA.
for (const ifma of process.arch === 'x64' ? ['native', 'none'] : ['none']) {
  try {
    compileKernel(named ?? join(root, 'build', 'key-sum.node'), ifma);
    break;
  } catch (error) {
    if (ifma === 'native') continue;
    const cause = causeOf(error);
    console.error(named ? cause : `chopchop: the native kernel was not built (${cause}).`);
    if (named) process.exitCode = 1;
  }
}
