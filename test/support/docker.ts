/** A Docker engine that shares nothing with the machine's, and has no way out to any network. Needs root. */
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { eventually, scratchFolder } from './cli.js';

const running = new Set();

/** Resolves to standard output, and rejects with both. */
export async function exec(program, args, options = {}) {
  const call = promisify(execFile)(program, args.map(String), {
    timeout: 600_000,
    maxBuffer: 2 ** 26,
    ...options,
  });
  running.add(call);
  try {
    return (await call).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  } finally {
    running.delete(call);
  }
}

/**
 * This shell is the first process of its namespaces. When its input closes, even because we were killed, it
 * ends, and with it every container, mount and interface.
 */
const ENGINE = `
  for shared in /run /opt /etc/docker; do [ ! -d $shared ] || mount -t tmpfs none $shared; done
  ip link set lo up
  dockerd "$@" &
  read -r never`;

export function startDocker() {
  const folder = scratchFolder();
  const [socket, log, config] = ['docker.sock', 'dockerd.log', 'daemon.json'].map((name) =>
    join(folder, name),
  );
  const cgroup = `chopchop-containers-${process.pid}`;
  // Debian's own client comes first, and none reads the user's settings.
  const env = { PATH: '/usr/sbin:/usr/bin:/sbin:/bin', HOME: folder, DOCKER_HOST: `unix://${socket}` };
  const settings = {
    hosts: [env.DOCKER_HOST],
    'data-root': join(folder, 'data'),
    // Relative, so that the containers stay under our own limits.
    'cgroup-parent': cgroup,
    'exec-opts': ['native.cgroupdriver=cgroupfs'],
    dns: ['127.0.0.1'],
  };
  writeFileSync(config, JSON.stringify(settings));
  const namespaces = ['--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const output = openSync(log, 'a');
  const engine = spawn('unshare', [...namespaces, 'sh', '-ec', ENGINE, 'sh', '--config-file', config], {
    env,
    stdio: ['pipe', output, output],
    // Ctrl-C must reach only us, who then clean up in order.
    detached: true,
  });
  const ended = once(engine, 'exit');
  const docker = (...args) => exec('docker', args, { env });
  const answers = async () => existsSync(socket) && docker('info').catch(() => false);

  return {
    docker,
    logsOf: (container) => exec('sh', ['-c', 'docker logs --tail 20 "$0" 2>&1', container], { env }),
    compose: (file, ...args) => exec('docker-compose', ['-f', file, ...args], { env }),
    /** Runs a command on the engine's host, outside the containers. */
    onHost: ['nsenter', `--net=/proc/${engine.pid}/ns/net`],
    started: eventually(answers, 'Docker answered', 300).catch(() => {
      throw new Error(`Docker did not start:\n${readFileSync(log, 'utf8')}`);
    }),
    async stop() {
      engine.stdin.end();
      for (const { child } of running) child.kill('SIGKILL');
      await Promise.allSettled([ended, ...running]);
      // Control groups alone outlive the namespaces.
      const ours = ['(', '-name', cgroup, '-o', '-path', `*/${cgroup}/*`, ')'];
      await exec('find', ['/sys/fs/cgroup', '-ignore_readdir_race', '-type', 'd', ...ours, '-delete']);
    },
  };
}
