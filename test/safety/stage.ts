import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { wireOf } from '../../testing/ordering/dialects.js';
import { Cast } from './cast.js';
import { Gate } from './solo.js';

/** Long enough for a few flushes and hops, and far below every timeout. */
const BEAT_MS = 30;

/** A simulated cluster in which the test speaks for some servers. Nothing crosses the network by itself. */
class Stage {
  readonly cast;
  private readonly transmissions = [];

  constructor(
    readonly cluster,
    private readonly wire,
    private readonly gate,
  ) {
    this.cast = new Cast(cluster.signers, cluster.committee);
    cluster.drop(() => true);
    cluster.sent$.subscribe((transmission) => this.transmissions.push(transmission));
    for (const payload of ['a', 'b', 'c']) cluster.submit(payload, []);
  }

  async say(from, to, ...messages) {
    for (const message of messages)
      for (const server of [to].flat()) this.cluster.inject(from, server, this.wire.encode(message));
    await this.cluster.run(BEAT_MS);
  }

  /** Shows servers the certificate of a view. */
  enter(from, to, view) {
    return this.say(from, to, { type: 'status', ...this.cast.view(view), index: 0, wantsReply: false });
  }

  /** The messages of a type that were sent to a server so far. */
  heard(to, type) {
    return this.transmissions
      .filter((sent) => sent.to === to && sent.message.type === type)
      .map(({ from, message }) => ({ ...message, from }));
  }

  /** Runs `steps` while no flush ends. */
  async withDisksStalled(steps) {
    await this.gate.closedDuring(steps);
    await this.cluster.run(BEAT_MS);
  }

  async restart(server) {
    this.cluster.restart(server);
    await this.cluster.run(2 * BEAT_MS);
  }

  viewOf(server) {
    return this.cluster.ordering(server).status().view;
  }

  /** What a server has decided, one text a slot. */
  log(server) {
    const ordering = this.cluster.ordering(server);
    return Array.from({ length: this.cluster.heights[server] }, (_, i) =>
      ordering.read(i + 1).payloads.join(),
    );
  }
}

/** Like `it`. Only the servers in `real` run, and the cluster's checker watches them. */
export function staged(backend, title, { real, ...options }, script) {
  it(title, () => {
    const gate = new Gate();
    const gated = {
      ...backend,
      start(runtime, ports) {
        const flush = () => gate.pass(ports.store.flush());
        return backend.start(runtime, { ...ports, store: { ...ports.store, flush } });
      },
    };
    return withOrderingCluster({ backend: gated, ...options }, async (cluster) => {
      for (const server of cluster.running) if (!real.includes(server)) cluster.crash(server);
      const stage = new Stage(cluster, wireOf(backend.name), gate);
      await cluster.run(BEAT_MS);
      await script(stage, stage.cast);
    });
  });
}
