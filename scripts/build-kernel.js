// Builds the kernel. Never fails an install: without the kernel, blst does the job.
import { join } from 'node:path';
import { compileKernel, root } from './compile-kernel.js';

const output = join(root, 'build', 'key-sum.node');

// An older compiler may know no IFMA.
for (const ifma of process.arch === 'x64' ? ['native', 'none'] : ['none']) {
  try {
    compileKernel(output, ifma);
    break;
  } catch (error) {
    if (ifma === 'native') continue;
    const cause = error.stderr?.match(/^.*error.*$/m)?.[0] ?? error.message.split('\n')[0];
    console.error(`chopchop: the native kernel was not built, so blst will sum keys (${cause}).`);
  }
}
