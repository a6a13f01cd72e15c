import { filter } from 'rxjs';
import type { OrderingBackend } from '../../actors/ordering/port.js';
import { launch, type Term } from '../../nodes/life.js';
import { type NodeOptions, type Platform, type RunningNode, systemPlatform } from '../../nodes/node.js';
import type { ServerOptions } from '../../nodes/server.js';
import { asBuffer, EMPTY, hash } from '../../protocol/bytes.js';
import { committeeOf, serverIndexOf } from '../../protocol/membership.js';
import { openDataFolder } from '../../storage/data-folder.js';
import { socketTransport } from '../../transport/socket-transport.js';
import type { Baseline } from './baseline.js';
import { narwhal } from './narwhal/narwhal.js';
import { orderingAlone } from './ordering-alone.js';

/** Every baseline, by name. */
export const BASELINES = {
  alone: orderingAlone,
  narwhal: narwhal({ isSigned: false }),
  'narwhal-sig': narwhal({ isSigned: true }),
} satisfies Record<string, Baseline>;
/** One of those names. */
export type BaselineName = keyof typeof BASELINES;

type Options = NodeOptions &
  Pick<ServerOptions, 'seed' | 'storage' | 'workers'> & { ordering: OrderingBackend };

/** How many batches a server has delivered, and a hash of them all in order. */
interface Progress {
  readonly height: number;
  readonly digest: Buffer;
  readonly leader?: number;
}

/** A baseline's server, on the links and the store of a real one. It lives for one run: it never prunes or restarts. */
export function startBaselineServer(
  name: BaselineName,
  options: Options,
  platform: Platform = systemPlatform(options),
): Promise<RunningNode & { status(): Progress }> {
  const { membership, metrics, storage, transport = socketTransport() } = options;
  const [committee, seed] = [committeeOf(membership), asBuffer(options.seed)];
  const signer = platform.crypto.signer(seed);
  const me = serverIndexOf(membership, signer.signingKey);
  let progress: Progress = { height: 0, digest: EMPTY };

  async function start({ runtime, own }: Term): Promise<void> {
    const store = own(
      typeof storage === 'string' ? await openDataFolder(storage, { ...committee, ...signer }) : storage,
    );
    const links = own(await transport.links(seed, { membership, metrics }));
    const self = { committee, me, signer, store };
    BASELINES[name].serve(runtime, {
      ...self,
      links,
      loadClient: committee.size,
      verifier: () => own(platform.verifier()),
      startOrdering: (ports) =>
        options.ordering.start(runtime, {
          ...self,
          ...ports,
          mayHaveLostVotes: false,
          received$: ports.received$.pipe(filter(({ from }) => committee.isServer(from))),
          connected$: links.connected$.pipe(filter((peer) => committee.isServer(peer))),
        }),
      deliver(digest, messages) {
        progress = { height: progress.height + 1, digest: hash(progress.digest, digest) };
        metrics?.count('messages_delivered', messages);
      },
    });
  }
  return launch(`server-${me}`, platform, (life) => life.run(start).then(() => ({ status: () => progress })));
}
