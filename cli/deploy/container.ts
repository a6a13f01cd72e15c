/** What Compose and Kubernetes have in common. */
import type { Membership } from '../../protocol/membership.js';
import { moduleArguments } from '../modules.js';
import type { ModuleFiles } from './module-files.js';

export const [NODE_MOUNT, DATA_MOUNT, MODULES_MOUNT] = ['/node', '/data', '/app/modules'];

export type Role = 'server' | 'broker';

export interface ContainerNode {
  readonly name: string;
  readonly role: Role;
  readonly port: number;
  readonly httpPort: number;
  /** Where clients outside reach `port`, if they are let in. */
  readonly outsidePort?: number;
  readonly args: readonly string[];
}

export interface Deployment {
  readonly membership: Membership;
  /** The same cluster at the addresses that lead in from outside. */
  readonly outside?: Membership;
  readonly image: string;
  readonly modules: ModuleFiles;
}

/** Each node as a container runs it: its folder mounted read-only, and listening on every interface. */
export function containerNodes({ membership, outside, modules }: Deployment): ContainerNode[] {
  // Compose and Kubernetes both expand variables in arguments, and both read $$ as $.
  const mounted = (path?: string): string | undefined =>
    path && `${MODULES_MOUNT}/${path.replaceAll('$', () => '$$')}`;
  const own = moduleArguments({
    app: mounted(modules.entries.app),
    ordering: mounted(modules.entries.ordering),
  });
  return (['server', 'broker'] as const).flatMap((role) =>
    membership[`${role}s`].map(({ address: { port } }, index) => ({
      name: `${role}-${index}`,
      role,
      port,
      httpPort: port + 1,
      outsidePort: outside?.[`${role}s`][index].address.port,
      args: [
        role,
        NODE_MOUNT,
        '--data',
        DATA_MOUNT,
        '--bind',
        '0.0.0.0',
        '--http',
        `0.0.0.0:${port + 1}`,
        ...(role === 'server' ? own : []),
      ],
    })),
  );
}

/** The cluster as seen from outside: all on one host, with the ports moved by `shift`. Its id stays the same. */
export function seenFromOutside(membership: Membership, host: string, shift: number): Membership {
  const moved = <Member extends Membership['brokers'][number]>(member: Member): Member => ({
    ...member,
    address: { host, port: member.address.port + shift },
  });
  return { ...membership, servers: membership.servers.map(moved), brokers: membership.brokers.map(moved) };
}
