import { mean } from './measure.js';

/** The paper's servers, its witnesses (f + 5 of 64), and its 257 million clients, whose ids take more bits. */
const PAPER = { cores: 32, bytesPerSecond: 12.5e9 / 8, witnessedShare: 26 / 64, clients: 257e6 };
/** The paper's servers store nothing, so this is our assumption: one ordinary NVMe disk. */
const DISK_BYTES_PER_SECOND = 1e9;

/**
 * How many messages a second each resource of one of the paper's servers would allow, if its cores were like this
 * machine's. `measured` holds the figures of `bench server` runs.
 */
export function project(
  measured: readonly Record<string, number | string>[],
): [resource: string, rate: number][] {
  const of = (figure: string): number => mean(measured.map((figures) => Number(figures[figure])));
  const onThread = (figure: string): number => (1000 * of('entries')) / of(figure);
  // No credit is taken for the checks that the paper's servers would be spared.
  const moreChecks = Math.max(1, PAPER.witnessedShare / of('witnessedShare'));
  const moreIdBytes = Math.log2(PAPER.clients / of('clients')) / 8;
  return [
    ['Main thread, with the application', onThread('mainThreadCpuMsPerBatch')],
    ['Lanes thread', onThread('lanesThreadCpuMsPerBatch')],
    ['Disk thread', onThread('diskThreadCpuMsPerBatch')],
    ['All 32 cores', (PAPER.cores * onThread('serverCpuMsPerBatch')) / moreChecks],
    ['Disk, 1 GB/s', DISK_BYTES_PER_SECOND / (of('writtenBytesPerMessage') + moreIdBytes)],
    ['Network, 12.5 Gb/s', PAPER.bytesPerSecond / (of('receivedBytesPerMessage') + moreIdBytes)],
  ].filter((limit): limit is [string, number] => Number.isFinite(limit[1]));
}
