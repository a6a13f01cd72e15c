import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { writeNew } from '../../nodes/node-folder.js';
import { type ContainerNode, DATA_MOUNT, NODE_MOUNT } from './container.js';

function service({ name, httpPort, args }: ContainerNode, image: string): object {
  const probe = `fetch('http://127.0.0.1:${httpPort}/health').then((r) => process.exit(r.ok ? 0 : 1))`;
  return {
    image,
    command: args,
    // The key files are readable by their owner alone.
    ...(process.getuid && { user: `${process.getuid()}:${process.getgid!()}` }),
    restart: 'unless-stopped',
    volumes: [`./${name}:${NODE_MOUNT}:ro`, `./${name}/data:${DATA_MOUNT}`],
    ports: [`127.0.0.1:${httpPort}:${httpPort}`],
    healthcheck: { test: ['CMD', 'node', '-e', probe], interval: '10s', start_period: '60s' },
  };
}

export function writeCompose(folder: string, nodes: readonly ContainerNode[], image: string): void {
  // Docker would make a missing one for root.
  for (const { name } of nodes) mkdirSync(join(folder, name, 'data'), { recursive: true, mode: 0o700 });
  const services = Object.fromEntries(nodes.map((node) => [node.name, service(node, image)]));
  writeNew(join(folder, 'compose.yaml'), stringify({ services }));
}
