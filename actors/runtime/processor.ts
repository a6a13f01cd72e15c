/** The thread that a node's actors run on. A simulation has its own, on which computing takes virtual time. */
export interface Processor {
  /** Runs the work, and returns how many milliseconds it took. */
  time(work: () => void): number;
  /** Calls back once the network and the timers have had their turn. */
  next(call: () => void): void;
}

export const systemProcessor: Processor = {
  time(work) {
    const startMs = performance.now();
    work();
    return performance.now() - startMs;
  },
  next: (call) => void setImmediate(call),
};
