import { identityKey } from '../../nodes/client.js';
import { readClusterFile } from '../../nodes/cluster-file.js';
import { print } from '../output.js';

export async function identity(file: string, { cluster }: { cluster?: string }): Promise<void> {
  await print(await identityKey(file, cluster === undefined ? undefined : await readClusterFile(cluster)));
}
