import type { RunningNode } from '../nodes/node.js';
import { asError } from '../protocol/errors.js';
import type { Checker } from './checker.js';
import type { Disk } from './world/disk.js';

/** A node across its lives. */
export class SimulatedNode<T extends RunningNode> {
  /** Undefined while it is down or starting. */
  running: T | undefined;
  private isGone = false;
  private life: AbortController | undefined;

  constructor(
    readonly name: string,
    readonly isCorrect: boolean,
    readonly disk: Disk,
    private readonly checker: Checker,
    private readonly launch: (signal: AbortSignal) => Promise<T>,
  ) {}

  get isUp(): boolean {
    return this.life !== undefined;
  }

  /** Does nothing if the node is up, or was switched off. */
  start(): void {
    if (this.life || this.isGone) return;
    const life = (this.life = new AbortController());
    const run = async (): Promise<void> => {
      const node = await this.launch(life.signal);
      if (life.signal.aborted) return node.stop();
      this.running = node;
      await node.ended;
    };
    run().catch((error) => {
      if (life.signal.aborted) return;
      if (this.isCorrect) this.checker.report(`${this.name} ended: ${asError(error).stack}`);
      this.crash();
    });
  }

  /** Stops the node at once; it loses what it had not flushed. */
  crash(): void {
    this.disk.crash();
    this.life?.abort();
    this.running?.stop().catch(() => {});
    this.life = this.running = undefined;
  }

  /** A crash from which it never returns. */
  switchOff(): void {
    this.isGone = true;
    this.crash();
  }

  /** A crash that takes the disk with it. */
  wipe(): void {
    this.crash();
    this.disk.wipe();
  }
}
