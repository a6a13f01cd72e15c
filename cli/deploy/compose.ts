import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { DATA_FOLDER, writeNew } from '../../nodes/node-folder.js';
import {
  type ContainerNode,
  containerNodes,
  DATA_MOUNT,
  type Deployment,
  MODULES_MOUNT,
  NODE_MOUNT,
} from './container.js';

export const [COMPOSE_FILE, MODULES_FOLDER] = ['compose.yaml', 'modules'];

/** A cluster that is exposed on loopback stays there. Any other host may be an address in front of a NAT. */
function interfaceFor(host: string): string {
  if (host === 'localhost') return '127.0.0.1:';
  if (host === '::1') return '[::1]:';
  return /^127(\.\d+){3}$/.test(host) ? `${host}:` : '';
}

function service(
  { name, role, port, httpPort, outsidePort, args }: ContainerNode,
  { image, outside, modules }: Deployment,
): object {
  const probe = `fetch('http://127.0.0.1:${httpPort}/ready').then((r) => process.exit(r.ok ? 0 : 1))`;
  const protocols = role === 'server' ? ['tcp'] : ['udp', 'tcp'];
  return {
    image,
    command: args,
    // The key files are readable by their owner alone.
    ...(process.getuid && { user: `${process.getuid()}:${process.getgid!()}` }),
    restart: 'unless-stopped',
    read_only: true,
    tmpfs: ['/tmp'],
    cap_drop: ['ALL'],
    security_opt: ['no-new-privileges:true'],
    volumes: [
      `./${name}:${NODE_MOUNT}:ro`,
      `./${name}/${DATA_FOLDER}:${DATA_MOUNT}`,
      ...(role === 'server' && modules.files.size > 0 ? [`./${MODULES_FOLDER}:${MODULES_MOUNT}:ro`] : []),
    ],
    ports: [
      `127.0.0.1:${httpPort}:${httpPort}`,
      ...(outside
        ? protocols.map(
            (protocol) =>
              `${interfaceFor(outside.servers[0].address.host)}${outsidePort}:${port}/${protocol}`,
          )
        : []),
    ],
    healthcheck: { test: ['CMD', 'node', '-e', probe], interval: '10s', start_period: '60s' },
  };
}

export function writeCompose(folder: string, deployment: Deployment): void {
  const nodes = containerNodes(deployment);
  // Docker would make a missing one for root.
  for (const { name } of nodes) mkdirSync(join(folder, name, DATA_FOLDER), { recursive: true, mode: 0o700 });
  for (const [path, bytes] of deployment.modules.files) {
    const file = join(folder, MODULES_FOLDER, path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, bytes, { flag: 'wx', flush: true });
  }
  const services = Object.fromEntries(nodes.map((node) => [node.name, service(node, deployment)]));
  // Compose 1 reads YAML 1.1, in which more words need quotes.
  writeNew(join(folder, COMPOSE_FILE), stringify({ services }, { version: '1.1' }));
}
