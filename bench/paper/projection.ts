import { mean } from '../measure.js';
import type { Row } from './rows.js';

/** The paper's servers, its witnesses (f + 5 of 64), and its 257 million clients, whose ids take more bits. */
const PAPER = { cores: 32, bytesPerSecond: 12.5e9 / 8, witnessedShare: 26 / 64, clients: 257e6 };

/**
 * What each resource of one of the paper's servers would allow, if its cores were like this machine's.
 * `measured` holds runs of fully distilled 8-byte messages.
 */
export function project(measured: readonly Row[]): Row[] {
  const of = (figure: string): number => mean(measured.map(({ figures }) => Number(figures![figure])));
  const mainMs = of('mainThreadCpuMsPerBatch');
  const workersMs = ((of('serverCpuMsPerBatch') - mainMs) * PAPER.witnessedShare) / of('witnessedShare');
  const bytes = of('receivedBytesPerMessage') + Math.log2(PAPER.clients / of('clients')) / 8;
  const limits = {
    'Main thread': (1000 * of('entries')) / mainMs,
    'All 32 cores': (1000 * of('entries') * PAPER.cores) / (mainMs + workersMs),
    'Network, 12.5 Gb/s': PAPER.bytesPerSecond / bytes,
  };
  return Object.entries(limits).map(([x, y]) => ({ series: 'projection', x, y }));
}
