import type { OrderingBackend } from '../actors/ordering/port.js';
import { markNewServer } from '../actors/server/state/votes.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { asApplication, isService } from '../nodes/applications.js';
import { builtInApplication } from '../nodes/built-ins.js';
import { launchServer, type Server, type ServerOptions } from '../nodes/server.js';
import { membershipAt } from '../protocol/lineage.js';
import { type Membership, type ServerMember } from '../protocol/membership.js';
import type { ServerAdversary } from './adversary.js';
import { Checker } from './checker.js';
import { DeterminismCheck } from './determinism.js';
import { SimulatedNode } from './simulated-node.js';
import { Disk } from './world/disk.js';

import type { SimulationOptions } from './simulation-options.js';
import { oncePer, remembering } from './remembering.js';
import type { Stage } from './stage.js';

/** Every server that a simulation has had, with its key and the code that it holds. */
export class SimulatedServers {
  readonly nodes: SimulatedNode<Server>[] = [];
  /** By their place in `nodes`. */
  readonly seeds: Buffer[] = [];
  /** What every server holds, newest first. */
  readonly versions: SimulationOptions['application'][];
  readonly backends: OrderingBackend[];
  private readonly determinism = new DeterminismCheck((violation) => this.stage.checker.report(violation));

  /** `firstApplication` is server 0's, made early for its version. */
  constructor(
    private readonly stage: Stage,
    private readonly current: () => Membership,
    ordering: OrderingBackend,
    private firstApplication: Application | Service | undefined,
  ) {
    [this.versions, this.backends] = [[stage.options.application], [ordering]];
  }

  placeOf({ signingKey }: ServerMember): number {
    return this.seeds.findIndex((seed) => this.stage.crypto.signer(seed).signingKey.equals(signingKey));
  }

  add(seed: Buffer, adversary: ServerAdversary | undefined, change?: string): SimulatedNode<Server> {
    const [{ stage, versions, backends }, membership] = [this, this.current()];
    const { options, checker } = stage;
    const [index, name] = [this.nodes.length, `server-${this.nodes.length}`];
    const disk = new Disk(stage.world, name);
    const fresh = disk.open();
    markNewServer(fresh);
    void fresh.close();
    const node: SimulatedNode<Server> = new SimulatedNode(name, !adversary, disk, checker, () => {
      const file = stage.clusterFiles.get(name) ?? membership;
      const faultsNow = oncePer(
        () => node.running?.membership ?? this.current(),
        (now) => adversary?.(stage.means(seed, now)),
      );
      // A faulty server's snapshots must have the same form, but what it delivers proves nothing.
      const judge = adversary ? new Checker() : checker;
      const copyOf = remembering((make: SimulationOptions['application']) =>
        judge.observe(name, this.makeApplication(index, !adversary, make)),
      );
      const transport = stage.transports.of(name);
      const own: ServerOptions = {
        ...options.server,
        seed,
        change,
        membership: file,
        storage: disk.open(),
        transport: {
          ...transport,
          async links(...given) {
            const honest = await transport.links(...given);
            return faultsNow()?.links?.(honest) ?? honest;
          },
        },
        application: copyOf(options.application),
        // Each term reads these anew.
        get applications() {
          return versions.map(copyOf);
        },
        get orderings() {
          return backends.map((honest) => faultsNow()?.ordering?.(honest) ?? honest);
        },
        get actors() {
          return { ...options.server?.actors, ...faultsNow()?.actors };
        },
      };
      return launchServer(own, stage.platform(name, !adversary), name);
    });
    this.seeds.push(seed);
    this.nodes.push(node);
    return node;
  }

  private makeApplication(
    index: number,
    isCorrect: boolean,
    application: SimulationOptions['application'],
  ): Application {
    const { checkRestores } = this.stage.options;
    if (!application) return builtInApplication(membershipAt(this.current(), 0));
    const isFirst = index === 0 && application === this.stage.options.application;
    const given = (isFirst && this.firstApplication) || application(index);
    if (isFirst) this.firstApplication = undefined;
    if (!isCorrect) return asApplication(given);
    const renew = (current: Application): Application =>
      (checkRestores ?? isService(given)) ? asApplication(application(index)) : current;
    return this.determinism.observe(
      `server-${index}`,
      asApplication(given),
      index % 2 === 1 && checkRestores !== false ? renew : undefined,
    );
  }
}
