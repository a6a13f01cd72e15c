import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs the C compiler. CC may hold arguments, as in "ccache gcc". */
export function cc(...args) {
  const [command, ...own] = (process.env.CC || 'cc').trim().split(/\s+/);
  return execFileSync(command, [...own, ...args], { encoding: 'utf8', stdio: 'pipe' });
}

/**
 * Compiles kernel/ into the addon `output`, or throws.
 * `ifma` is 'native', 'none', or for tests 'emulated', which also leaves out all assembly.
 */
export function compileKernel(output, ifma, extraFlags = []) {
  const prefixes = [process.env.npm_config_nodedir, join(dirname(realpathSync(process.execPath)), '..')];
  const flags = [
    ...['-std=gnu11', '-O2', '-fPIC', '-fvisibility=hidden', '-Wall', '-Wextra', '-Wno-psabi'],
    // Vectorized copies of limbs stall on the scalar stores before them.
    '-fno-tree-vectorize',
    ...prefixes.filter(Boolean).map((prefix) => `-I${join(prefix, 'include', 'node')}`),
    ...{ native: ['-DKERNEL_IFMA'], emulated: ['-DKERNEL_IFMA', '-DKERNEL_EMULATE'], none: [] }[ifma],
    ...extraFlags,
  ];
  const source = (name) => join(root, 'kernel', name);
  mkdirSync(dirname(output), { recursive: true });
  const scratch = mkdtempSync(`${output}-`);
  try {
    const inputs = [
      'addon.c',
      'columns.c',
      'datagrams.c',
      'locks.c',
      'pairs.c',
      'portable.c',
      'threads.c',
    ].map(source);
    if (ifma !== 'none') {
      // Only this file may hold AVX-512 instructions: the rest runs before the CPU is known.
      const target = ifma === 'native' ? ['-mavx512ifma', '-mavx512vbmi', '-mavx512bw', '-mavx512dq'] : [];
      inputs.push(join(scratch, 'ifma.o'));
      cc(...flags, ...target, '-c', source('ifma.c'), '-o', inputs.at(-1));
    }
    const link = process.platform === 'darwin' ? ['-bundle', '-undefined', 'dynamic_lookup'] : ['-shared'];
    cc(...flags, ...link, ...inputs, '-o', join(scratch, 'addon'));
    // A rename leaves running processes with the file they loaded.
    renameSync(join(scratch, 'addon'), output);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
