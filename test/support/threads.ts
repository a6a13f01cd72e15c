import { Thread } from '../../protocol/threads/thread.js';

/** Collects the worker of each `Thread` that is asked something during a test, so that the test can end it. */
export function askedWorkers() {
  const workers = new Set();
  const { ask } = Thread.prototype;
  beforeEach(() => {
    workers.clear();
    Thread.prototype.ask = function (request) {
      workers.add(this.worker);
      return ask.call(this, request);
    };
  });
  afterEach(() => (Thread.prototype.ask = ask));
  return workers;
}
