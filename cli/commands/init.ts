import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { z } from 'zod';
import { versionedName } from '../../nodes/applications.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { builtInApplication, isBuiltInBackend } from '../../nodes/built-ins.js';
import {
  addressArgument,
  brokerShape,
  CLUSTER_FILE,
  clusterFileText,
  FEWEST_SERVERS,
  memberJson,
  parseClusterFile,
  serverShape,
  toJsonText,
  versionShape,
} from '../../nodes/cluster-file.js';
import { brokerMember, newCluster, serverMember } from '../../nodes/new-cluster.js';
import { writeClusterFolder, writeKeys, writeNew } from '../../nodes/node-folder.js';
import { badInput, commandLine, parseJson, readJsonFile } from '../../nodes/text.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import { type Address, DEFAULT_CHECKPOINT_BYTES, type Parameters } from '../../protocol/membership.js';
import { writeCompose } from '../deploy/compose.js';
import { containerNodes } from '../deploy/container.js';
import { kubernetesHost, writeKubernetes } from '../deploy/kubernetes.js';
import { loadApplication, moduleArguments } from '../modules.js';
import { note, print } from '../output.js';

const PORTS_PER_NODE = 2;
const PART_FILE = 'public.json';
const partShape = z.strictObject({
  version: versionShape,
  server: serverShape.optional(),
  broker: brokerShape.optional(),
});

interface ParameterFlags {
  readonly ordering: string;
  readonly app: string;
  readonly appSettings?: string;
  readonly checkpointBytes?: number;
}

interface InitFlags extends ParameterFlags {
  readonly servers?: number;
  readonly brokers?: number;
  readonly basePort: number;
  readonly serverHosts?: string[];
  readonly brokerHosts?: string[];
  readonly kubernetes?: boolean;
  readonly compose?: boolean;
  readonly image: string;
}

const isModule = (app: string): boolean => /\.[cm]?js$/.test(app);

async function parametersOf({
  ordering,
  app,
  appSettings: json = '{}',
  checkpointBytes = DEFAULT_CHECKPOINT_BYTES,
}: ParameterFlags): Promise<Parameters> {
  const appSettings = parseJson(json, z.record(z.string(), z.unknown()), '--app-settings');
  // Making one checks the name and the settings now, rather than when the servers start.
  if (!isModule(app)) builtInApplication({ app, appSettings });
  // The module may exist only where the servers will run.
  const isHere = isModule(app) && existsSync(app);
  if (isModule(app) && !isHere) note(`${app} is not here, so the cluster expects version 1 of it.`);
  const application = isHere ? await loadApplication(app, { appSettings }) : {};
  return {
    ordering: (await loadBackend(ordering)).name,
    app: isModule(app) ? versionedName(`module:${basename(app, extname(app))}`, application) : app,
    appSettings,
    checkpointBytes,
  };
}

function checkUnused(folder: string): void {
  if (!existsSync(folder) || (statSync(folder).isDirectory() && readdirSync(folder).length === 0)) return;
  throw badInput(`${folder} is not an empty folder, and nothing is ever overwritten. Name a new one.`);
}

const httpBeside = ({ port }: Address): Address => ({ host: '127.0.0.1', port: port + 1 });

export async function init(folder: string, flags: InitFlags): Promise<void> {
  checkUnused(folder);
  let port = flags.basePort - PORTS_PER_NODE;
  function addresses(role: 'server' | 'broker', count: number, hosts: string[] | undefined): Address[] {
    if (hosts && hosts.length !== count)
      throw badInput(`--${role}-hosts names ${hosts.length} hosts for ${count} ${role}s.`);
    return Array.from({ length: count }, (_, index) => {
      const name = `${role}-${index}`;
      const host =
        hosts?.[index].trim() ??
        (flags.kubernetes ? kubernetesHost(name) : flags.compose ? name : '127.0.0.1');
      if ((port += PORTS_PER_NODE) >= 65_535)
        throw badInput('The ports would pass 65535. Give a lower --base-port.');
      return addressArgument(
        host.includes(':') && !host.startsWith('[') ? `[${host}]:${port}` : `${host}:${port}`,
      );
    });
  }
  const servers = addresses(
    'server',
    flags.servers ?? flags.serverHosts?.length ?? FEWEST_SERVERS,
    flags.serverHosts,
  );
  const brokers = addresses('broker', flags.brokers ?? flags.brokerHosts?.length ?? 2, flags.brokerHosts);
  const cluster = newCluster({ servers, brokers }, await parametersOf(flags));
  parseClusterFile(clusterFileText(cluster.membership), 'The new cluster');

  await writeClusterFolder(folder, cluster, httpBeside);
  const modules = moduleArguments({
    app: isModule(flags.app) ? flags.app : undefined,
    ordering: isBuiltInBackend(flags.ordering) ? undefined : flags.ordering,
  });
  const containers = containerNodes(cluster.membership, modules);
  if (flags.kubernetes) writeKubernetes(folder, containers, flags.image);
  if (flags.compose) writeCompose(folder, containers, flags.image);
  note(
    `Wrote ${join(folder, CLUSTER_FILE)}, and folders for ${servers.length} servers and ${brokers.length} brokers.`,
  );
  noteHowToStart(folder, flags, modules);
}

function noteHowToStart(folder: string, flags: InitFlags, modules: readonly string[]): void {
  const startWith = (...words: string[]): void => note(`Start them with: ${commandLine(...words)}`);
  if (modules.length > 0 && (flags.kubernetes || flags.compose))
    note(
      `The servers run with ${commandLine(...modules)}, so the image ${flags.image} must hold your code there.`,
    );
  if (flags.kubernetes) startWith('kubectl', 'apply', '-f', join(folder, 'kubernetes.yaml'));
  else if (flags.compose) startWith('docker', 'compose', '-f', join(folder, 'compose.yaml'), 'up');
  else if (!flags.serverHosts) startWith('chopchop', 'up', folder, ...modules);
  else {
    const server = commandLine('chopchop', 'server', ...(modules.length > 0 ? ['DIR', ...modules] : []));
    note(`Move each folder to its host, and start it with \`${server}\` or \`chopchop broker\`.`);
  }
}

export function keygen(folder: string, flags: { role: 'server' | 'broker'; address: string }): void {
  checkUnused(folder);
  const [address, seed] = [addressArgument(flags.address), randomBytes(SEED_BYTES)];
  writeKeys(folder, seed, address.port < 65_535 ? httpBeside(address) : undefined);
  const member = flags.role === 'server' ? serverMember(seed, address) : brokerMember(seed, address);
  writeNew(join(folder, PART_FILE), toJsonText({ [flags.role]: memberJson(member) }));
  note(`Hand over ${join(folder, PART_FILE)}, and save the assembled file as ${join(folder, CLUSTER_FILE)}.`);
}

export async function assemble(files: string[], flags: ParameterFlags): Promise<void> {
  const parts = await Promise.all(files.map((file) => readJsonFile(file, partShape)));
  const [servers, brokers] = [
    parts.flatMap(({ server }) => server ?? []),
    parts.flatMap(({ broker }) => broker ?? []),
  ];
  const text = clusterFileText({ ...(await parametersOf(flags)), servers, brokers });
  parseClusterFile(text, 'The assembled cluster');
  await print(text.trimEnd());
}
