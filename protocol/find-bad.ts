/**
 * The bad among `count` items that failed a joint check, found by halving. Whatever is not cleared within
 * `mostChecks` counts as bad.
 */
export function findBad(
  count: number,
  areGood: (start: number, end: number) => boolean,
  mostChecks = Infinity,
): number[] {
  const bad: number[] = [];
  const ranges = [[0, count]];
  // Breadth first, so that large clean ranges are cleared before the checks run out.
  for (const [checks, [start, end]] of ranges.entries()) {
    const mayCheck = checks <= mostChecks;
    if (mayCheck && checks > 0 && areGood(start, end)) continue;
    const middle = (start + end) >>> 1;
    if (mayCheck && middle > start) ranges.push([start, middle], [middle, end]);
    else for (let i = start; i < end; i++) bad.push(i);
  }
  return bad;
}
