import '../protocol/platform.js';
import { openContext } from '../actors/ordering/context.js';
import type { Send } from '../actors/ordering/messages.js';
import type { OrderingBackend } from '../actors/ordering/port.js';
import { openNetwork } from '../actors/ordering/support/network.js';
import { type OrderingOptions, timingOf } from '../actors/ordering/support/timing.js';
import { spawnSharedActors } from '../actors/ordering/wiring.js';
import { connect, outputsOf } from '../actors/runtime/actor.js';
import { leaderChange } from './leader-change.js';
import { wire, type WireMessage } from './messages.js';
import { proposer } from './proposer.js';
import { VotingRules } from './state/voting-rules.js';
import { protocolOf } from './support/protocol.js';
import { voter } from './voter.js';

/** BFT-SMaRt: three message delays to a decision, with Ed25519 votes from everyone to everyone. */
export function bftsmart(options: OrderingOptions = {}): OrderingBackend {
  const timing = timingOf(options);
  return {
    name: 'bftsmart',
    start(runtime, ports) {
      const context = openContext(runtime, ports, timing);
      const rules = new VotingRules({ ...ports, views: context.views });
      const network = openNetwork(runtime, ports, wire);
      const shared = spawnSharedActors(runtime, context, network.shared, protocolOf(ports.committee, rules));
      const proposing = runtime.spawn(proposer(context, rules));
      const voting = runtime.spawn(voter(context, rules));
      const changing = runtime.spawn(leaderChange(context, rules));

      connect(shared.requested$, proposing);
      connect(proposing.emits('proposed'), voting);
      connect(network.receives('propose', 'write', 'accept'), voting);
      connect(context.log.advanced$, proposing, voting);
      connect(voting.emits('ahead'), shared.catchUp);
      connect(shared.entered$, changing, proposing, voting);
      connect(network.receives('stopdata', 'sync'), changing);
      connect(changing.emits('synced'), proposing, voting);
      connect(network.connected$, changing, voting);
      network.carry(outputsOf<Send<WireMessage>>('send', proposing, voting, changing));
      return shared.ordering;
    },
  };
}
