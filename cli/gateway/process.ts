import { type ChildProcess, fork } from 'node:child_process';
import { EXECUTABLE } from '../process-cluster.js';

/** A gateway in a process of its own, which ends with this one. */
export interface GatewayProcess {
  readonly child: ChildProcess;
  /** With its status, or null if a signal ended it. */
  readonly exited: Promise<number | null>;
}

/** Runs `chopchop gateway` with these arguments, and resolves once it listens. */
export function forkGateway(args: readonly string[]): Promise<GatewayProcess> {
  const child = fork(EXECUTABLE, ['gateway', ...args], {
    execArgv: [],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const exited = new Promise<number | null>((resolve) => child.once('exit', resolve));
  return new Promise((resolve, reject) => {
    child.once('message', () => resolve({ child, exited })).once('error', reject);
    void exited.then(() => reject(new Error('The gateway did not start; its own message is above.')));
  });
}
