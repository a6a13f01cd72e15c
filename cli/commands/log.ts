import { readClusterFile } from '../../nodes/cluster-file.js';
import type { Encoding } from '../../nodes/encodings.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { vigilFor } from '../../nodes/vigil.js';
import { logLines } from '../encoding.js';
import { endQuietlyOnClosedPipe, interrupted, print, warnings } from '../output.js';

export async function log(flags: {
  cluster: string;
  server: number;
  from?: number;
  follow?: boolean;
  encoding: Encoding;
}): Promise<void> {
  endQuietlyOnClosedPipe();
  const reader = await ServerReader.open(await readClusterFile(flags.cluster));
  const from = flags.from === undefined ? undefined : Math.max(1, flags.from);
  async function printAll(): Promise<void> {
    for await (const batch of reader.log(flags.server, {
      from,
      follow: flags.follow,
      watch: vigilFor(warnings),
    })) {
      for (const lines of logLines(batch, flags.encoding)) await print(lines);
    }
  }
  await (flags.follow ? Promise.race([printAll(), interrupted()]) : printAll());
}
