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
import { Dag } from './state/dag.js';
import { Sequencer } from './state/sequencer.js';
import { VotingRules } from './state/voting-rules.js';
import { bookmarkIn, protocolOf } from './support/protocol.js';
import { synchronizer } from './synchronizer.js';
import { voter } from './voter.js';

/** Partially synchronous Bullshark over a Narwhal DAG: every server proposes, and a decision takes seven message delays or more. */
export function bullshark(options: OrderingOptions = {}): OrderingBackend {
  const timing = timingOf(options);
  return {
    name: 'bullshark',
    start(runtime, ports) {
      const context = openContext(runtime, ports, timing, bookmarkIn);
      const rules = new VotingRules({ ...ports, views: context.views });
      const dag = new Dag(ports.store);
      const sequencer = new Sequencer(context, dag);
      const network = openNetwork(runtime, ports, wire);
      const shared = spawnSharedActors(
        runtime,
        context,
        network.shared,
        protocolOf(context, rules, dag, sequencer),
      );
      const proposing = runtime.spawn(proposer(context, rules, dag, sequencer));
      const voting = runtime.spawn(voter(context, rules, dag, sequencer));
      const synchronizing = runtime.spawn(synchronizer(context, dag, sequencer));
      const committing = runtime.spawn(committer(context, dag, sequencer));

      connect(shared.requested$, proposing);
      connect(network.receives('vertex'), voting);
      connect(voting.emits('grown'), proposing);
      connect(voting.emits('lacking'), synchronizing);
      connect(network.receives('vertex-vote'), proposing);
      connect(proposing.emits('linked'), synchronizing);
      connect(proposing.emits('certified'), synchronizing);
      connect(network.receives('certificate', 'fetch-vertices', 'vertices'), synchronizing);
      connect(synchronizing.emits('grown'), committing, proposing, voting);
      connect(network.receives('attestation'), committing);
      connect(committing.emits('ahead'), shared.catchUp);
      connect(context.log.advanced$, committing, proposing, voting, synchronizing);
      connect(shared.entered$, proposing, voting);
      connect(network.connected$, proposing, synchronizing, committing);
      network.carry(outputsOf<Send<WireMessage>>('send', proposing, voting, synchronizing, committing));
      return shared.ordering;
    },
  };
}
