/** The pod of one node. It keeps to the "restricted" Pod Security level. */
import {
  type ContainerNode,
  DATA_MOUNT,
  type Deployment,
  MODULES_MOUNT,
  NODE_MOUNT,
  type Role,
} from './container.js';

/** The `node` user of the image. */
const USER_ID = 1000;
/** Enough for light load, and little enough for a trial on a laptop. No limits, as the state is the user's. */
const REQUESTS = { server: { cpu: '250m', memory: '512Mi' }, broker: { cpu: '100m', memory: '256Mi' } };

export const MODULES_MAP = 'chopchop-modules';

export function kubernetesHost(node: string): string {
  return `chopchop-${node}`;
}

export function roleLabels(role: Role): Record<string, string> {
  return { 'app.kubernetes.io/name': 'chopchop', 'app.kubernetes.io/component': role };
}

export function nodeLabels({ name, role }: ContainerNode): Record<string, string> {
  return { ...roleLabels(role), 'app.kubernetes.io/instance': kubernetesHost(name) };
}

/** A config map's keys can hold no path. */
export function moduleKey(index: number): string {
  return `file-${index}`;
}

export function portsOf({
  role,
  port,
  httpPort,
}: ContainerNode): { name: string; port: number; protocol: string }[] {
  return [
    { name: role, port, protocol: role === 'server' ? 'TCP' : 'UDP' },
    ...(role === 'broker' ? [{ name: 'websocket', port, protocol: 'TCP' }] : []),
    { name: 'http', port: httpPort, protocol: 'TCP' },
  ];
}

/** Even, rather than one a machine, so that a cluster with fewer machines than servers still starts. */
function spread(role: Role): object[] {
  const evenly = { maxSkew: 1, labelSelector: { matchLabels: roleLabels(role) }, nodeTaintsPolicy: 'Honor' };
  return [
    { ...evenly, topologyKey: 'kubernetes.io/hostname', whenUnsatisfiable: 'DoNotSchedule' },
    { ...evenly, topologyKey: 'topology.kubernetes.io/zone', whenUnsatisfiable: 'ScheduleAnyway' },
  ];
}

export function podTemplate(node: ContainerNode, { image, modules }: Deployment): object {
  const { role, args } = node;
  const hasModules = role === 'server' && modules.files.size > 0;
  const items = Array.from(modules.files.keys(), (path, index) => ({ key: moduleKey(index), path }));
  const probe = (path: string): object => ({ httpGet: { path, port: 'http' }, timeoutSeconds: 5 });
  const container = {
    name: role,
    image,
    args,
    ports: portsOf(node).map(({ port, ...rest }) => ({ ...rest, containerPort: port })),
    resources: { requests: REQUESTS[role] },
    securityContext: {
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      readOnlyRootFilesystem: true,
    },
    volumeMounts: [
      { name: 'node', mountPath: NODE_MOUNT, readOnly: true },
      { name: 'data', mountPath: DATA_MOUNT },
      { name: 'tmp', mountPath: '/tmp' },
      ...(hasModules ? [{ name: 'modules', mountPath: MODULES_MOUNT, readOnly: true }] : []),
    ],
    // An hour, to check the database and load a checkpoint. Replaying the log comes after, and has no limit.
    startupProbe: { ...probe('/live'), periodSeconds: 2, failureThreshold: 1800 },
    readinessProbe: { ...probe('/ready'), periodSeconds: 5 },
    // Not /ready: restarting a node does not bring its peers back.
    livenessProbe: { ...probe('/live'), failureThreshold: 6 },
  };
  return {
    metadata: { labels: nodeLabels(node) },
    spec: {
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      securityContext: {
        runAsNonRoot: true,
        runAsUser: USER_ID,
        runAsGroup: USER_ID,
        fsGroup: USER_ID,
        fsGroupChangePolicy: 'OnRootMismatch',
        seccompProfile: { type: 'RuntimeDefault' },
      },
      topologySpreadConstraints: spread(role),
      containers: [container],
      volumes: [
        { name: 'node', secret: { secretName: kubernetesHost(node.name), defaultMode: 0o440 } },
        ...(role === 'server' ? [] : [{ name: 'data', emptyDir: {} }]),
        { name: 'tmp', emptyDir: {} },
        ...(hasModules ? [{ name: 'modules', configMap: { name: MODULES_MAP, items } }] : []),
      ],
    },
  };
}
