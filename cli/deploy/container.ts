import type { Membership } from '../../protocol/membership.js';

export const [NODE_MOUNT, DATA_MOUNT] = ['/node', '/data'];

export interface ContainerNode {
  readonly name: string;
  readonly role: 'server' | 'broker';
  readonly port: number;
  readonly httpPort: number;
  readonly args: readonly string[];
}

/** Each node as a container runs it: its folder mounted read-only, and listening on every interface. */
export function containerNodes(
  { servers, brokers }: Membership,
  serverArguments: readonly string[],
): ContainerNode[] {
  return (['server', 'broker'] as const).flatMap((role) =>
    (role === 'server' ? servers : brokers).map(({ address: { port } }, index) => ({
      name: `${role}-${index}`,
      role,
      port,
      httpPort: port + 1,
      args: [
        role,
        NODE_MOUNT,
        '--data',
        DATA_MOUNT,
        '--bind',
        '0.0.0.0',
        '--http',
        `0.0.0.0:${port + 1}`,
        ...(role === 'server' ? serverArguments : []),
      ],
    })),
  );
}
