/** Runs one commit at a time. Everyone who asks while one runs shares the next. A failure is final. */
export class GroupCommit {
  /** The last commit that has been asked for. */
  latest: Promise<void> = Promise.resolve();
  private isNextAskedFor = false;

  /** Whoever asks before `gather` resolves still shares the commit. */
  constructor(
    private readonly commit: () => Promise<void>,
    private readonly gather: () => Promise<void> | void = () => {},
  ) {}

  request(): Promise<void> {
    if (this.isNextAskedFor) return this.latest;
    this.isNextAskedFor = true;
    return (this.latest = this.latest.then(async () => {
      await this.gather();
      this.isNextAskedFor = false;
      return this.commit();
    }));
  }
}
