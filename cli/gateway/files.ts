import { realCrypto } from '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';
import { mergeMemberships } from '../../protocol/lineage.js';
import { clusterIdOf, type Membership } from '../../protocol/membership.js';
import type { Logger } from '../../protocol/observability.js';
import { openDataFolder } from '../../storage/data-folder.js';
import { openIdentity } from '../../storage/identity-file.js';
import { SERVER_REMEDY } from '../../storage/store.js';
import { readFollowed } from '../followed-folder.js';
import { KeyJournal } from './key-journal.js';
import { KeyTable, type Retention } from './key-table.js';

const GO_ON = 'start once with --accept-lost-keys; a request that is then repeated may be delivered twice.';

/** Where a gateway keeps what it must not lose. */
export interface FileOptions {
  readonly membership: Membership;
  readonly identity: string;
  readonly progress?: string;
  /** By default beside the progress, or else the identity. */
  readonly data?: string;
  readonly retention: Retention;
  readonly acceptLostKeys?: boolean;
  readonly log: Logger;
}

/** A gateway's identity and data folder, which no other process can open meanwhile. */
export interface Files {
  readonly seed: Buffer;
  readonly folder: string;
  /** With the changes that earlier runs have followed. */
  readonly membership: Membership;
  readonly journal: KeyJournal;
  readonly table: KeyTable;
  close(): Promise<void>;
}

/** The data folder is of a server's kind, but a gateway has no peers to rebuild it from. */
export function inGatewayTerms(error: unknown): unknown {
  if (!(error instanceof ChopChopError) || error.code !== 'STORAGE') return error;
  const message = error.message
    .replace(SERVER_REMEDY, `Restore the data folder. Or move it away, and ${GO_ON}`)
    .replace('another server. Check the keys', 'another identity. Check --identity')
    .replace("this server's", "this gateway's");
  return new ChopChopError('STORAGE', message, { cause: error });
}

/** Opens both, and checks that they belong together. */
export async function openFiles(options: FileOptions): Promise<Files> {
  const { identity, progress, log } = options;
  const [clusterId, folder] = [
    clusterIdOf(options.membership),
    options.data ?? `${progress ?? identity}.gateway`,
  ];
  function onLoss(whatIsOlder: 'table' | 'identity'): void {
    const [fault, remedy] =
      whatIsOlder === 'table'
        ? [
            `The data folder ${folder} lacks idempotency keys that ${progress ?? identity} has answered.`,
            'Restore it, or name it with --data.',
          ]
        : [
            `${progress ?? identity} is older than the data folder ${folder}, so it may be an old copy.`,
            'Use the latest.',
          ];
    if (!options.acceptLostKeys) throw new ChopChopError('STORAGE', `${fault} ${remedy} Or ${GO_ON}`);
    log.warn({}, `${fault} Going on, as --accept-lost-keys says.`);
  }

  const { seed, journal: file } = await openIdentity(identity, clusterId, progress);
  let closeStore = async (): Promise<void> => {};
  try {
    const store = await openDataFolder(folder, { clusterId, signingKey: realCrypto.signer(seed).signingKey });
    closeStore = () => store.close();
    const seen = await readFollowed(folder);
    const membership = (seen && mergeMemberships(options.membership, seen)) ?? options.membership;
    const table = new KeyTable(store, options.retention);
    const journal = await KeyJournal.open(file, table, onLoss);
    const close = (): Promise<void> => file.flush().finally(closeStore).finally(file.close);
    return { seed, folder, membership, journal, table, close };
  } catch (error) {
    await Promise.allSettled([closeStore(), file.close()]);
    throw inGatewayTerms(error);
  }
}
