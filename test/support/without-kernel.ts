/** Preloaded, it makes a process and its threads do without the kernel. */
import { setEnvironmentData } from 'node:worker_threads';

setEnvironmentData(`kernel of ${import.meta.resolve('../../protocol/kernel.js')}`, {
  failure: 'a test hid it',
});
