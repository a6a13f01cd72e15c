// Runs the kernel's tests with every path under AddressSanitizer and UndefinedBehaviorSanitizer.
// Needs Linux and GCC, and the tests compiled into dist/.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cc, compileKernel, root } from './compile-kernel.js';

const flags = ['-O1', '-g', '-Werror', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
const folder = mkdtempSync(join(tmpdir(), 'chopchop-kernel-'));
try {
  compileKernel(join(folder, 'native.node'), process.arch === 'x64' ? 'native' : 'none', flags);
  compileKernel(join(folder, 'emulated.node'), 'emulated', flags);
  const tests = [
    'dist/test/protocol/key-sum.test.js',
    'dist/test/protocol/columns.test.js',
    'dist/test/transport/datagram-socket.test.js',
  ];
  const mocha = ['node_modules/mocha/bin/mocha.js', ...tests, '--grep', 'path'];
  const { status } = spawnSync(process.execPath, mocha, {
    cwd: root,
    stdio: 'inherit',
    env: {
      ...process.env,
      SANITIZED_KERNELS: folder,
      LD_PRELOAD: cc('-print-file-name=libasan.so').trim(),
      // Node itself does not free everything at exit.
      ASAN_OPTIONS: 'detect_leaks=0',
    },
  });
  process.exitCode = status ?? 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
