import { type ChildProcess, fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import type { Attack, Served } from '../testing/attack.js';

interface Task {
  readonly attack: Attack;
  readonly resolve: (served: Served) => void;
  readonly reject: (error: Error) => void;
}

/** A process for each core. A simulation takes about twice as long on a worker thread. */
export class AttackPool {
  private readonly waiting: Task[] = [];
  private readonly children = new Set<ChildProcess>();

  run(attack: Attack): Promise<Served> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ attack, resolve, reject });
      if (this.children.size < availableParallelism()) this.startChild();
    });
  }

  close(): void {
    this.waiting.length = 0;
    for (const child of this.children) child.kill();
  }

  private startChild(): void {
    // A simulation makes little but short-lived garbage.
    const child = fork(new URL('./attack-process.js', import.meta.url), {
      execArgv: ['--max-semi-space-size=64'],
    });
    this.children.add(child);
    let task: Task | undefined;
    const takeNext = (): void => {
      task = this.waiting.shift();
      if (task) return void child.send(task.attack);
      this.children.delete(child);
      child.kill();
    };
    child.on('message', ({ served, failure }: { served?: Served; failure?: string }) => {
      if (served) task!.resolve(served);
      else task!.reject(new Error(failure));
      takeNext();
    });
    child.on('error', (error) => task?.reject(error));
    child.on('exit', (code, signal) => task?.reject(new Error(`its process ended with ${signal ?? code}`)));
    takeNext();
  }
}
