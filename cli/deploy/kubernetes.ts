import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { CLUSTER_FILE } from '../../nodes/cluster-file.js';
import { KEYS_FILE, writeNew } from '../../nodes/node-folder.js';
import { badInput } from '../../nodes/text.js';
import { committeeOf } from '../../protocol/membership.js';
import { type ContainerNode, containerNodes, type Deployment, type Role } from './container.js';
import {
  kubernetesHost,
  moduleKey,
  MODULES_MAP,
  nodeLabels,
  podTemplate,
  portsOf,
  roleLabels,
} from './kubernetes-pod.js';

export const KUBERNETES_FILE = 'kubernetes.yaml';
/** Room for the default retention, two checkpoints and the batches in flight. */
const VOLUME_SIZE = '16Gi';
/** Kubernetes' own limit. */
const CONFIG_MAP_BYTES = 2 ** 20;

function servicesOf(node: ContainerNode): object[] {
  const [name, labels, ports] = [kubernetesHost(node.name), nodeLabels(node), portsOf(node)];
  // No node is ready until it has found its peers, and a service has only the one pod to choose.
  const service = (name: string, spec: object): object => ({
    apiVersion: 'v1',
    kind: 'Service',
    metadata: { name, labels },
    spec: { selector: labels, publishNotReadyAddresses: true, ...spec },
  });
  const inside = service(name, { ports, ...(node.role === 'server' && { clusterIP: 'None' }) });
  if (node.outsidePort === undefined) return [inside];
  // HTTP has no authentication, and stays inside.
  const opened = ports.filter(({ port }) => port === node.port);
  const outside = {
    type: 'NodePort',
    ports: opened.map((port) => ({ ...port, nodePort: node.outsidePort })),
  };
  return [inside, service(`${name}-outside`, outside)];
}

/** Each node has its own secret and workload, so that no pod can read another's keys. */
function objectsOf(node: ContainerNode, folder: string, deployment: Deployment): object[] {
  const [name, labels] = [kubernetesHost(node.name), nodeLabels(node)];
  const metadata = { name, labels };
  const claim = {
    metadata: { name: 'data' },
    spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: VOLUME_SIZE } } },
  };
  const workload = {
    replicas: 1,
    selector: { matchLabels: labels },
    template: podTemplate(node, deployment),
  };
  const stringData = Object.fromEntries(
    [CLUSTER_FILE, KEYS_FILE].map((file) => [file, readFileSync(join(folder, node.name, file), 'utf8')]),
  );
  return [
    { apiVersion: 'v1', kind: 'Secret', metadata, stringData },
    ...servicesOf(node),
    node.role === 'server'
      ? {
          apiVersion: 'apps/v1',
          kind: 'StatefulSet',
          metadata,
          // By default, an update would wait for a pod that cannot get ready.
          spec: {
            ...workload,
            serviceName: name,
            podManagementPolicy: 'Parallel',
            volumeClaimTemplates: [claim],
          },
        }
      : {
          apiVersion: 'apps/v1',
          kind: 'Deployment',
          metadata,
          spec: { ...workload, strategy: { type: 'Recreate' } },
        },
  ];
}

function disruptionBudget(role: Role, minAvailable: number): object {
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: { name: `chopchop-${role}s`, labels: roleLabels(role) },
    spec: { minAvailable, selector: { matchLabels: roleLabels(role) } },
  };
}

function modulesMap(files: ReadonlyMap<string, Buffer>): object {
  return {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name: MODULES_MAP, labels: roleLabels('server') },
    binaryData: Object.fromEntries(
      Array.from(files.values(), (bytes, index) => [moduleKey(index), bytes.toString('base64')]),
    ),
  };
}

/** Refuses what Kubernetes would, while nothing is written yet. */
export function checkForKubernetes({ modules }: Deployment): void {
  const bytes = [...modules.files.values()].reduce((sum, file) => sum + file.length, 0);
  if (bytes <= CONFIG_MAP_BYTES) return;
  throw badInput(
    `Your modules and their files have ${bytes} bytes, and a config map holds ${CONFIG_MAP_BYTES}. ` +
      'Move the bulk into a package in your image, as docs/containers.md shows.',
  );
}

export function writeKubernetes(folder: string, deployment: Deployment): void {
  const { membership, modules } = deployment;
  const objects = [
    ...(modules.files.size > 0 ? [modulesMap(modules.files)] : []),
    disruptionBudget('server', committeeOf(membership).quorum),
    // A lone broker's budget would block every drain of its machine.
    ...(membership.brokers.length > 1 ? [disruptionBudget('broker', 1)] : []),
    ...containerNodes(deployment).flatMap((node) => objectsOf(node, folder, deployment)),
  ];
  // kubectl reads YAML 1.1, in which more words need quotes.
  const documents = objects.map((object) =>
    stringify(object, { aliasDuplicateObjects: false, version: '1.1' }),
  );
  writeNew(join(folder, KUBERNETES_FILE), documents.join('---\n'), 0o600);
}
