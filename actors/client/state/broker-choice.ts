/** A new figure counts for this much in a broker's average. */
const SMOOTHING = 0.25;
/** Another broker must be clearly faster, so that noise does not move clients about. */
const [MARGIN, MARGIN_MS] = [1.5, 10];
/** A trial comes after this much waiting for receipts. It doubles whenever all others were tried in vain. */
const [LEAST_WAITING_MS, MOST_WAITING_MS] = [10_000, 640_000];

/**
 * Which broker a client uses: the fastest that it knows. It cannot tell a slow broker from a slow cluster
 * without asking another, so now and then it gives one a trial.
 */
export class BrokerChoice {
  private readonly averagesMs = new Map<number, number>();
  /** Since the last trial. */
  private waitedMs = 0;
  private receipts = 0;
  private trialAfterMs = LEAST_WAITING_MS;
  /** The mean of the wait that led to the last trial. */
  private meanMs = 0;
  /** How many places after the usual broker the next one to try is. */
  private step = 1;

  constructor(
    private readonly count: number,
    public usual: number,
  ) {}

  /** The broker whose trial is due, if any. */
  get candidate(): number | undefined {
    return this.count > 1 && this.waitedMs >= this.trialAfterMs
      ? (this.usual + this.step) % this.count
      : undefined;
  }

  /** How long a trial may take: any longer, and the candidate has lost. A late spurt does not shorten it. */
  get trialMs(): number {
    return MARGIN * Math.max(this.meanMs, this.averagesMs.get(this.usual) ?? Infinity) + MARGIN_MS;
  }

  /** The candidate has had its chance. */
  tried(): void {
    this.meanMs = this.waitedMs / this.receipts;
    this.waitedMs = this.receipts = 0;
    this.step = (this.step % (this.count - 1)) + 1;
    if (this.step === 1) this.trialAfterMs = Math.min(MOST_WAITING_MS, 2 * this.trialAfterMs);
  }

  failed(broker: number): void {
    this.averagesMs.delete(broker);
  }

  served(broker: number, tookMs: number): void {
    const beforeMs = this.averagesMs.get(broker) ?? tookMs;
    const averageMs = broker === this.usual ? beforeMs + SMOOTHING * (tookMs - beforeMs) : tookMs;
    this.averagesMs.set(broker, averageMs);
    this.waitedMs += tookMs;
    this.receipts++;
    // Whatever a trial showed before this slowdown is out of date.
    if (tookMs > MARGIN * MARGIN * beforeMs + MARGIN_MS) this.trialAfterMs = LEAST_WAITING_MS;
    const [best, bestMs] = [...this.averagesMs].reduce((a, b) => (b[1] < a[1] ? b : a));
    if (MARGIN * bestMs + MARGIN_MS < (this.averagesMs.get(this.usual) ?? Infinity)) this.moveTo(best);
  }

  moveTo(broker: number): void {
    [this.usual, this.step, this.trialAfterMs] = [broker, 1, LEAST_WAITING_MS];
    this.waitedMs = this.receipts = 0;
  }
}
