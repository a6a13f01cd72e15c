import assert from 'node:assert/strict';
import { jsonLines, start } from './cli.js';

/** A `chopchop send` that is fed numbered lines, and that can be killed and started again. */
export class Sender {
  /** It then gets no more lines, but stays connected. */
  isIdle = false;
  private earlier = [];
  private next = 0;
  private process;
  private feeding;

  constructor(
    private readonly args,
    private readonly prefix = [],
    private readonly lineOf = (number) => `${number}`,
  ) {}

  get receipts() {
    return [...this.earlier, ...jsonLines(this.process?.output.stdout ?? '')];
  }

  start() {
    if (this.process) return;
    const process = (this.process = start(['send', '--timeout', 180, ...this.args], this.prefix));
    process.done.then(({ status, stderr }) => assert.ok(!status, stderr));
    this.feeding = setInterval(
      () => this.isIdle || process.child.stdin.write(`${this.lineOf(this.next++)}\n`),
      25,
    );
  }

  /** With a signal it loses the lines that it had not taken on; without one it sends them all. */
  async end(signal?) {
    if (!this.process) return;
    clearInterval(this.feeding);
    if (signal) this.process.child.kill(signal);
    else this.process.child.stdin.end();
    await this.process.done;
    this.earlier = this.receipts;
    this.process = undefined;
  }
}
