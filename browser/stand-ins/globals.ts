/** Node's globals, for the bundle alone: the page's own stay as they are. */
import { Buffer } from 'buffer/index.js';

export { Buffer };

// Node's takes any Uint8Array, which is all that a page has, and what a Buffer becomes on its way out of a worker.
Buffer.prototype.equals = function (this: Buffer, other: Uint8Array): boolean {
  return Buffer.compare(this, other) === 0;
};

/** zod would try to compile code, which a content security policy reports. The page's own zod keeps its settings. */
export const zodSettings = { jitless: true };

const calls = new Map<number, () => void>();
let lastId = 0;
let channel: InstanceType<typeof MessageChannel> | undefined;

/** An open port would keep Node running, as when a page is rendered on a server. So it is open only while needed. */
function callNext({ data: id }: { data?: number }): void {
  const call = calls.get(id!);
  calls.delete(id!);
  try {
    call?.();
  } finally {
    if (id === lastId) {
      channel!.port1.close();
      channel = undefined;
    }
  }
}

/** Through messages, since a browser delays timers: by 4 ms as a rule, and by a second in a hidden tab. */
export function setImmediate(call: () => void): number {
  if (!channel) {
    channel = new MessageChannel();
    channel.port1.addEventListener('message', callNext as () => void);
    channel.port1.start();
  }
  calls.set(++lastId, call);
  channel.port2.postMessage(lastId);
  return lastId;
}

export function clearImmediate(id: number): void {
  calls.delete(id);
}
