import type { Following } from '../nodes/following.js';
import type { Reader } from '../nodes/reader.js';
import { epochNumberOf } from '../protocol/membership.js';
import type { PlannedChange } from './change-plan.js';
import type { Simulation } from './simulation.js';

const LOOK_EVERY_MS = 250;

/** Does what the manual asks of a cluster's operators during a change, and no more. */
export class Operator {
  private changes: Promise<unknown> | undefined;
  /** Of the cluster file with which brokers start. */
  private filedEpoch = 0;

  constructor(private readonly simulation: Simulation) {}

  /** Submits it as soon as the change before it has taken place, and again for as long as it is refused. */
  async begin(change: PlannedChange): Promise<void> {
    const { simulation } = this;
    this.changes = Promise.resolve(this.changes).then(() =>
      simulation.change({ ...change, tries: Infinity }),
    );
    // `finish` throws it.
    this.changes.catch(() => {});
    await simulation.runFor(change.headStart * simulation.network.latencyMs('', ''));
  }

  /** Lets time pass, and switches off each server that says that it can be. */
  async watchFor(durationMs: number): Promise<void> {
    const stepMs = this.changes ? LOOK_EVERY_MS : durationMs;
    for (let leftMs = durationMs; leftMs > 0; leftMs -= stepMs) {
      await this.simulation.runFor(Math.min(stepMs, leftMs));
      this.switchOffRetired();
    }
  }

  /** Once the faults are over: every change takes place, and every correct server that it removed retires. */
  async finish(): Promise<void> {
    const { simulation } = this;
    if (!this.changes) return;
    await simulation.wait(this.changes);
    const removed = simulation.servers.filter((server) => !simulation.members.includes(server));
    await simulation.runUntil(() => {
      this.switchOffRetired();
      return removed.every(({ isCorrect, isUp }) => !isCorrect || !isUp);
    });
    for (const server of removed) server.switchOff();
  }

  /**
   * Waits until every correct node has seen the last change, and will know of it after a crash. Brokers and servers
   * that may lose their disks get the new file. The others start with their old one.
   */
  async spreadTheNews(reader: Reader, forgetful: readonly number[]): Promise<void> {
    const { simulation } = this;
    const { membership, brokers, servers, clients, clusterFiles } = simulation;
    for (const { name } of [...brokers, ...forgetful.map((place) => servers[place])])
      clusterFiles.set(name, membership);
    for (const client of clients) client.broadcast('any news?');
    await simulation.settle();
    const knows = (node?: Following): boolean =>
      !!node && epochNumberOf(node.membership) === epochNumberOf(membership);
    await simulation.runUntil(
      () => knows(reader) && brokers.every(({ isCorrect, running }) => !isCorrect || knows(running)),
    );
  }

  private switchOffRetired(): void {
    const { servers, brokers, clusterFiles } = this.simulation;
    for (const server of servers) {
      if (server.running?.readiness().reason !== 'retired') continue;
      const { membership } = server.running;
      server.switchOff();
      if (epochNumberOf(membership) <= this.filedEpoch) continue;
      this.filedEpoch = epochNumberOf(membership);
      for (const { name } of brokers) clusterFiles.set(name, membership);
      // Whoever missed the change may now have only the brokers left to ask, so one of them must know.
      const knows = brokers.some(
        ({ running }) => running && epochNumberOf(running.membership) >= this.filedEpoch,
      );
      if (knows) continue;
      for (const broker of brokers.filter(({ isUp }) => isUp)) {
        broker.crash();
        broker.start();
      }
    }
  }
}
