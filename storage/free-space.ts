import { firstWhere } from '../protocol/bytes.js';

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** The unused parts of a file. Taking the first that fits keeps the file short. */
export class FreeSpace {
  /** In order, and no two touch. The last has no end. */
  private readonly gaps: Span[] = [];

  constructor(used: readonly Span[]) {
    let start = 0;
    for (const span of used.toSorted((a, b) => a.start - b.start)) {
      if (span.start > start) this.gaps.push({ start, end: span.start });
      start = span.end;
    }
    this.gaps.push({ start, end: Infinity });
  }

  /** Returns where the bytes start. */
  take(bytes: number): number {
    const at = this.gaps.findIndex(({ start, end }) => end - start >= bytes);
    const { start, end } = this.gaps[at];
    if (end - start === bytes) this.gaps.splice(at, 1);
    else this.gaps[at] = { start: start + bytes, end };
    return start;
  }

  give({ start, end }: Span): void {
    const { gaps } = this;
    const next = firstWhere(gaps.length, (i) => gaps[i].start >= end);
    const [joinsLast, joinsNext] = [gaps[next - 1]?.end === start, gaps[next].start === end];
    const joined = { start: joinsLast ? gaps[next - 1].start : start, end: joinsNext ? gaps[next].end : end };
    gaps.splice(next - +joinsLast, +joinsLast + +joinsNext, joined);
  }
}
