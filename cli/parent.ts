/** A node may be killed at any instant, so one that is slow to stop is. */
export const STOP_PATIENCE_MS = 10_000;

/**
 * A node that was forked ends with its parent, however and whenever that dies. Call it before anything is loaded
 * that takes time: until the node has a handler for the signal, the signal simply ends it.
 */
export function endWithParent(): void {
  if (!process.send) return;
  const end = (): void => {
    process.kill(process.pid, 'SIGTERM');
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), STOP_PATIENCE_MS).unref();
  };
  if (process.connected) process.once('disconnect', end);
  else end();
}
