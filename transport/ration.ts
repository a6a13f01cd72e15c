import { type Clock, systemClock } from '../protocol/clock.js';

export interface Scheduler extends Clock {
  /** Calls back once this turn of the event loop has read its sockets. */
  defer(call: () => void): void;
}

export const systemScheduler: Scheduler = { ...systemClock, defer: (call) => void setImmediate(call) };

/** In the unit of the costs that jobs report. */
export interface Allowance {
  readonly perSecond: number;
  readonly burst: number;
  /** No job starts once one turn of the event loop has spent this much. */
  readonly perTurn: number;
}

/** Does some work and returns its cost. */
export type Job = () => number;

interface Lane {
  /** These finish what was begun, so they go first. */
  readonly begun: Job[];
  readonly fresh: Job[];
}

/**
 * Work for parties that have proved nothing. Beyond the allowance it waits, and the parties take turns.
 * Callers bound how many jobs wait.
 */
export class Ration {
  private readonly lanes = new Map<string, Lane>();
  private credit: number;
  private creditedAtMs: number;
  private spentInTurn = 0;
  private turnEnds = false;
  private running = false;
  private cancelTimer?: () => void;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly allowance: Allowance,
    private readonly random: () => number,
  ) {
    this.credit = allowance.burst;
    this.creditedAtMs = scheduler.now();
  }

  /** May run the job at once. */
  add(party: string, job: Job, isBegun = false): void {
    const lane = this.lanes.get(party) ?? { begun: [], fresh: [] };
    this.lanes.set(party, lane);
    (isBegun ? lane.begun : lane.fresh).push(job);
    this.run();
  }

  cancel(party: string, job: Job): void {
    const lane = this.lanes.get(party);
    if (!lane) return;
    for (const jobs of [lane.begun, lane.fresh]) if (jobs.includes(job)) jobs.splice(jobs.indexOf(job), 1);
    if (lane.begun.length + lane.fresh.length === 0) this.lanes.delete(party);
  }

  close(): void {
    this.lanes.clear();
    this.cancelTimer?.();
  }

  private run(): void {
    if (this.running || this.cancelTimer) return;
    const { perSecond, burst, perTurn } = this.allowance;
    const nowMs = this.scheduler.now();
    this.credit = Math.min(burst, this.credit + ((nowMs - this.creditedAtMs) * perSecond) / 1000);
    this.creditedAtMs = nowMs;
    this.running = true;
    try {
      for (let job; this.credit > 0 && this.spentInTurn < perTurn && (job = this.next());) {
        const cost = job();
        this.credit -= cost;
        this.spentInTurn += cost;
      }
    } finally {
      this.running = false;
    }
    if (this.spentInTurn > 0) this.awaitNextTurn();
    else if (this.lanes.size > 0) this.awaitCredit();
  }

  private next(): Job | undefined {
    const [first] = this.lanes;
    if (!first) return undefined;
    const [party, lane] = first;
    const { begun, fresh } = lane;
    // By lot: in a line longer than the callers' patience, every turn would come too late.
    const job = begun.shift() ?? fresh.splice(Math.floor(this.random() * fresh.length), 1)[0];
    this.lanes.delete(party);
    if (begun.length + fresh.length > 0) this.lanes.set(party, lane);
    return job;
  }

  private awaitNextTurn(): void {
    if (this.turnEnds) return;
    this.turnEnds = true;
    this.scheduler.defer(() => {
      this.turnEnds = false;
      this.spentInTurn = 0;
      this.run();
    });
  }

  private awaitCredit(): void {
    const waitMs = Math.floor((-this.credit * 1000) / this.allowance.perSecond) + 1;
    this.cancelTimer = this.scheduler.after(waitMs, () => {
      this.cancelTimer = undefined;
      this.run();
    });
  }
}
