import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { CLUSTER_FILE } from '../../nodes/cluster-file.js';
import { KEYS_FILE, writeNew } from '../../nodes/node-folder.js';
import { type ContainerNode, DATA_MOUNT, NODE_MOUNT } from './container.js';

/** The `node` user of the image. */
const USER_ID = 1000;
/** Room for the default retention, two checkpoints and the batches in flight. */
const VOLUME_SIZE = '16Gi';

export function kubernetesHost(node: string): string {
  return `chopchop-${node}`;
}

/** Each node has its own secret and workload, so that no pod can read another's keys. */
function objectsOf(
  { name: node, role, port, httpPort, args }: ContainerNode,
  folder: string,
  image: string,
): object[] {
  const name = kubernetesHost(node);
  const labels = { 'app.kubernetes.io/name': 'chopchop', 'app.kubernetes.io/instance': name };
  const metadata = { name, labels };
  const isServer = role === 'server';
  const ports = [
    { name: role, port, protocol: isServer ? 'TCP' : 'UDP' },
    { name: 'http', port: httpPort, protocol: 'TCP' },
  ];
  const health = { httpGet: { path: '/health', port: 'http' }, timeoutSeconds: 5 };
  const container = {
    name: role,
    image,
    args,
    ports: ports.map(({ port, ...rest }) => ({ ...rest, containerPort: port })),
    volumeMounts: [
      { name: 'node', mountPath: NODE_MOUNT, readOnly: true },
      { name: 'data', mountPath: DATA_MOUNT },
    ],
    // Loading a large checkpoint takes a while.
    startupProbe: { ...health, periodSeconds: 2, failureThreshold: 300 },
    readinessProbe: health,
    livenessProbe: { ...health, failureThreshold: 6 },
  };
  const template = {
    metadata: { labels },
    spec: {
      securityContext: { runAsNonRoot: true, runAsUser: USER_ID, fsGroup: USER_ID },
      containers: [container],
      volumes: [
        { name: 'node', secret: { secretName: name, defaultMode: 0o440 } },
        ...(isServer ? [] : [{ name: 'data', emptyDir: {} }]),
      ],
    },
  };
  const claim = {
    metadata: { name: 'data' },
    spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: VOLUME_SIZE } } },
  };
  const workload = { replicas: 1, selector: { matchLabels: labels }, template };
  const stringData = Object.fromEntries(
    [CLUSTER_FILE, KEYS_FILE].map((file) => [file, readFileSync(join(folder, node, file), 'utf8')]),
  );
  return [
    { apiVersion: 'v1', kind: 'Secret', metadata, stringData },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata,
      spec: {
        selector: labels,
        ports,
        ...(isServer && { clusterIP: 'None', publishNotReadyAddresses: true }),
      },
    },
    isServer
      ? {
          apiVersion: 'apps/v1',
          kind: 'StatefulSet',
          metadata,
          spec: { ...workload, serviceName: name, volumeClaimTemplates: [claim] },
        }
      : {
          apiVersion: 'apps/v1',
          kind: 'Deployment',
          metadata,
          spec: { ...workload, strategy: { type: 'Recreate' } },
        },
  ];
}

export function writeKubernetes(folder: string, nodes: readonly ContainerNode[], image: string): void {
  const objects = nodes.flatMap((node) => objectsOf(node, folder, image));
  const documents = objects.map((object) => stringify(object, { aliasDuplicateObjects: false }));
  writeNew(join(folder, 'kubernetes.yaml'), documents.join('---\n'), 0o600);
}
