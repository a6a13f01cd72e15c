/** Every command. Each loads its code only when it runs, so that help is quick. */
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { addApplications } from './options/applications.js';
import { addBenchmarks } from './options/benchmarks.js';
import { addChange } from './options/change.js';
import { addClients } from './options/clients.js';
import { addGateway, addGatewayBenchmark } from './options/gateway.js';
import { addNodes } from './options/nodes.js';
import { addSetUp } from './options/set-up.js';
import { addSimulation } from './options/simulation.js';
import { addStatus } from './options/status.js';

export function program(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const root = new Command('chopchop')
    .description('Chop Chop, a Byzantine atomic broadcast. Start with: chopchop demo')
    .version(version)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(
          `chopchop: ${text
            .replace(/^error: /, '')
            .trim()
            .replace(/\n/g, ' ')} (see --help)\n`,
        ),
    });
  for (const add of [
    addSetUp,
    addNodes,
    addClients,
    addGateway,
    addStatus,
    addChange,
    addApplications,
    addSimulation,
    addBenchmarks,
    addGatewayBenchmark,
  ])
    add(root);
  return root;
}
