import '../protocol/platform.js';
import { openContext } from '../actors/ordering/context.js';
import type { Send } from '../actors/ordering/messages.js';
import type { OrderingBackend } from '../actors/ordering/port.js';
import { openNetwork } from '../actors/ordering/support/network.js';
import { type OrderingOptions, timingOf } from '../actors/ordering/support/timing.js';
import { spawnSharedActors } from '../actors/ordering/wiring.js';
import { connect, outputsOf } from '../actors/runtime/actor.js';
import { committer } from './committer.js';
import { wire, type WireMessage } from './messages.js';
import { proposer } from './proposer.js';
import { BlockTree } from './state/block-tree.js';
import { SafetyRules } from './state/safety-rules.js';
import { protocolOf } from './support/protocol.js';
import { voter } from './voter.js';

/** Chained HotStuff: seven message delays to a decision, with BLS votes that go to the leader alone. */
export function hotstuff(options: OrderingOptions = {}): OrderingBackend {
  const timing = timingOf(options);
  return {
    name: 'hotstuff',
    start(runtime, ports) {
      const context = openContext(runtime, ports, timing);
      const rules = new SafetyRules({ ...ports, views: context.views });
      const tree = new BlockTree({ ...ports, log: context.log });
      const network = openNetwork(runtime, ports, wire);
      const shared = spawnSharedActors(runtime, context, network.shared, protocolOf(ports.committee, rules));
      const proposing = runtime.spawn(proposer(context, rules, tree));
      const voting = runtime.spawn(voter(context, rules, tree));
      const committing = runtime.spawn(committer(context, rules, tree));

      connect(shared.requested$, proposing);
      connect(proposing.emits('proposed'), voting);
      connect(network.receives('proposal', 'seal', 'qc'), voting);
      connect(voting.emits('answered'), proposing);
      connect(network.receives('vote', 'new-view'), proposing);
      connect(proposing.emits('certified'), committing);
      connect(voting.emits('certified'), committing);
      connect(network.receives('fetch-block', 'block'), committing);
      connect(committing.emits('fetched'), proposing);
      connect(committing.emits('suspected'), shared.pacemaker);
      connect(context.log.advanced$, proposing, committing);
      connect(shared.entered$, proposing, voting, committing);
      connect(network.connected$, proposing, voting);
      network.carry(outputsOf<Send<WireMessage>>('send', proposing, voting, committing));
      return shared.ordering;
    },
  };
}
