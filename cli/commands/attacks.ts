import { type AttackBenchOptions, benchAttacks } from '../../bench/attacks.js';
import { print, progressBar } from '../output.js';

function line(cells: readonly (string | number)[]): string {
  const [ordering, servers, adversary, ...figures] = cells.map(String);
  return [
    ordering.padEnd(9),
    servers.padStart(7),
    adversary.padEnd(28),
    ...figures.map((cell) => cell.padStart(10)),
  ].join('  ');
}

export async function attacks(flags: AttackBenchOptions & { json?: boolean }): Promise<void> {
  let show: ((done: number) => void) | undefined;
  const onProgress = (done: number, total: number): void => (show ??= progressBar('attacks', total))(done);
  const result = await benchAttacks({ ...flags, onProgress });
  if (flags.json) await print(JSON.stringify(result));
  else {
    await print(line(['ordering', 'servers', 'adversary', 'throughput', 'latency', 'median ms', 'views']));
    for (const {
      ordering,
      servers,
      adversary,
      throughputShare,
      latencyRatio,
      medianMs,
      leaderChanges,
    } of result.rows) {
      await print(
        line([
          ordering,
          servers,
          adversary,
          throughputShare.toFixed(2),
          latencyRatio.toFixed(2),
          medianMs,
          leaderChanges,
        ]),
      );
    }
    await print(
      'Throughput and latency are ratios to a run in which the same nodes have crashed. Time is virtual.',
    );
  }
  const beyond = result.rows.filter(({ isWithinBounds }) => !isWithinBounds);
  if (beyond.length === 0) return;
  const names = beyond.map(
    ({ adversary, ordering, servers }) => `${adversary} on ${servers} servers of ${ordering}`,
  );
  throw new Error(
    `These leave less than half of the throughput, or more than double the latency: ${names.join('; ')}.`,
  );
}
