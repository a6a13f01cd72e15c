import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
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
import { PART_FILE, writeClusterFolder, writeKeys, writeNew } from '../../nodes/node-folder.js';
import { badInput, commandLine, parseJson, readJsonFile } from '../../nodes/text.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import {
  type Address,
  DEFAULT_CHECKPOINT_BYTES,
  type Membership,
  type Parameters,
} from '../../protocol/membership.js';
import { COMPOSE_FILE, writeCompose } from '../deploy/compose.js';
import { type Deployment, seenFromOutside } from '../deploy/container.js';
import { kubernetesHost } from '../deploy/kubernetes-pod.js';
import { checkForKubernetes, KUBERNETES_FILE, writeKubernetes } from '../deploy/kubernetes.js';
import { gatherModules } from '../deploy/module-files.js';
import { isModule, loadApplication, moduleArguments, type ModuleFlags, moduleName } from '../modules.js';
import { note, print } from '../output.js';

const PORTS_PER_NODE = 2;
/** Kubernetes takes node ports from 30000 to 32767, unless it is set up otherwise. */
const FIRST_NODE_PORT = 30_400;
export const partShape = z.strictObject({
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
  readonly expose?: string;
  readonly exposePort?: number;
}

async function parametersOf({
  ordering,
  app,
  appSettings: json = '{}',
  checkpointBytes = DEFAULT_CHECKPOINT_BYTES,
}: ParameterFlags): Promise<Parameters> {
  const appSettings = parseJson(json, z.record(z.string(), z.unknown()), '--app-settings');
  // Making one checks the name and the settings now, rather than when the servers start.
  if (!isModule(app)) builtInApplication({ app, appSettings });
  const application = isModule(app) ? await loadApplication(app, { appSettings }) : {};
  return {
    ordering: (await loadBackend(ordering)).name,
    app: isModule(app) ? versionedName(moduleName(app), application) : app,
    appSettings,
    checkpointBytes,
  };
}

function checkUnused(folder: string): void {
  if (!existsSync(folder) || (statSync(folder).isDirectory() && readdirSync(folder).length === 0)) return;
  throw badInput(`${folder} is not an empty folder, and nothing is ever overwritten. Name a new one.`);
}

const httpBeside = ({ port }: Address): Address => ({ host: '127.0.0.1', port: port + 1 });

function addressAt(host: string, port: number): Address {
  return addressArgument(
    host.includes(':') && !host.startsWith('[') ? `[${host}]:${port}` : `${host}:${port}`,
  );
}

function outsideOf(membership: Membership, flags: InitFlags): Membership | undefined {
  if (flags.expose === undefined) return undefined;
  if (/^[^:]*:[^:]*$|\]:/.test(flags.expose))
    throw badInput('--expose takes a host with no port. Give the first port with --expose-port.');
  const { host, port } = addressAt(
    flags.expose,
    flags.exposePort ?? (flags.kubernetes ? FIRST_NODE_PORT : flags.basePort),
  );
  const outside = seenFromOutside(membership, host, port - flags.basePort);
  if (outside.brokers.some(({ address }) => address.port > 65_535))
    throw badInput('The ports would pass 65535. Give a lower --expose-port.');
  return outside;
}

export async function init(folder: string, flags: InitFlags): Promise<void> {
  checkUnused(folder);
  const isInContainers = flags.kubernetes || flags.compose;
  if (flags.expose !== undefined && !isInContainers)
    throw badInput('--expose needs --compose or --kubernetes.');
  if (flags.exposePort !== undefined && flags.expose === undefined)
    throw badInput('--expose-port needs --expose.');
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
      return addressAt(host, port);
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

  const modules = {
    app: isModule(flags.app) ? flags.app : undefined,
    ordering: isBuiltInBackend(flags.ordering) ? undefined : flags.ordering,
  };
  const deployment = {
    membership: cluster.membership,
    outside: outsideOf(cluster.membership, flags),
    image: flags.image,
    modules: gatherModules(isInContainers ? modules : {}),
  };
  if (flags.kubernetes) checkForKubernetes(deployment);

  await writeClusterFolder(folder, cluster, httpBeside);
  if (flags.kubernetes) writeKubernetes(folder, deployment);
  if (flags.compose) writeCompose(folder, deployment);
  // This copy is the clients'. The nodes keep theirs, and so reach each other directly.
  if (deployment.outside)
    writeFileSync(join(folder, CLUSTER_FILE), clusterFileText(deployment.outside), { flush: true });
  note(
    `Wrote ${join(folder, CLUSTER_FILE)}, and folders for ${servers.length} servers and ${brokers.length} broker${brokers.length === 1 ? '' : 's'}.`,
  );
  if (isInContainers) noteWhatContainersNeed(deployment);
  noteHowToStart(folder, flags, modules);
}

function noteWhatContainersNeed({ image, modules, outside }: Deployment): void {
  if (modules.files.size > 0) note(`The servers get a copy of: ${[...modules.files.keys()].join(', ')}`);
  if (modules.missing.length > 0) {
    note(
      `The image ${image} must also hold what your code imports: ${modules.missing.join(', ')}. See docs/containers.md.`,
    );
  }
  if (!outside)
    note("Clients must run inside the containers' network. To let others in, init takes --expose.");
}

function noteHowToStart(folder: string, flags: InitFlags, modules: ModuleFlags): void {
  const startWith = (...words: string[]): void => note(`Start them with: ${commandLine(...words)}`);
  const own = moduleArguments(modules);
  // A client-side apply copies each object into an annotation, which holds only a quarter of a config map.
  if (flags.kubernetes) startWith('kubectl', 'apply', '--server-side', '-f', join(folder, KUBERNETES_FILE));
  else if (flags.compose) startWith('docker', 'compose', '-f', join(folder, COMPOSE_FILE), 'up');
  else if (!flags.serverHosts && !flags.brokerHosts) startWith('chopchop', 'up', folder, ...own);
  else {
    const server = commandLine('chopchop', 'server', 'DIR', ...own);
    const what =
      own.length > 0
        ? 'each folder to its host, and your code to those of the servers'
        : 'each folder to its host';
    note(`Move ${what}. Start each with \`${server}\` or \`chopchop broker DIR\`.`);
  }
}

export function keygen(folder: string, flags: { role: 'server' | 'broker'; address: string }): void {
  checkUnused(folder);
  const [address, seed] = [addressArgument(flags.address), randomBytes(SEED_BYTES)];
  writeKeys(folder, seed, address.port < 65_535 ? httpBeside(address) : undefined);
  const member = flags.role === 'server' ? serverMember(seed, address) : brokerMember(seed, address);
  writeNew(join(folder, PART_FILE), toJsonText({ [flags.role]: memberJson(member) }));
  note(
    `Hand over ${join(folder, PART_FILE)}, for \`assemble\` or \`change propose\`. Then save the cluster's file as ${join(folder, CLUSTER_FILE)}.`,
  );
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
