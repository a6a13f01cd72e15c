import { filter, firstValueFrom } from 'rxjs';
import { closer } from '../../actors/changes/closer.js';
import { sweeper } from '../../actors/changes/sweeper.js';
import type { Composition } from '../../actors/runtime/run-wiring.js';
import { awaitTask } from '../../actors/runtime/task.js';
import type { ServerContext } from '../../actors/server/context.js';
import type { Delivered } from '../../actors/server/messages.js';
import { reportReadiness, statusOf } from '../../actors/server/reporter.js';
import { runServer } from '../../actors/server/run.js';
import { recover } from '../../actors/server/state/recovery.js';
import { queryApplication } from '../../actors/server/support/query.js';
import type { ServerActors } from '../../actors/server/wiring.js';
import { Crew } from '../../actors/verifier/crew.js';
import { ChopChopError } from '../../protocol/errors.js';
import { allTerms } from '../../protocol/lineage.js';
import { serverIndexOf } from '../../protocol/membership.js';
import { splitLinks } from '../../transport/epoch-links.js';
import { migration } from '../applications.js';
import type { Term } from '../life.js';
import { answerAcrossEpochs } from './answering.js';
import type { Post, ServerGear } from './post.js';
import { watchServer } from './readiness.js';
import { inherit } from './visits.js';

/** The term of a server that has the state and the code of its epoch: it runs the wiring and the backend. */
export async function serve(
  term: Term,
  gear: ServerGear,
  composition: Composition<ServerContext, ServerActors>,
  onDelivered: (delivered: Delivered) => void,
): Promise<Post> {
  const { runtime, own } = term;
  const { seed, signer, chain, store, verifier, repertoire, outreach } = gear;
  const { membership, committee, epoch } = chain;
  const [me, terms] = [serverIndexOf(membership, signer.signingKey), allTerms(membership)];
  const [application, backend] = [repertoire.application(membership, store), repertoire.backend(membership)];

  const before = terms[epoch - 1];
  const opening = before && {
    ...committee.epoch,
    migrate: migration(application, before, membership),
  };
  const setting = { store, application, checkpointBytes: membership.checkpointBytes, opening };
  const state = await awaitTask(recover(setting, outreach.randomBytes, new Crew(verifier, gear.crypto)));
  // A transport may emit in the next turn of the event loop, so nothing is awaited between the links and their actors.
  await inherit(term, gear, state.history);
  const opened = own(await outreach.transport.links(seed, { ...gear.linkOptions, membership }));
  const { within: links, across } = splitLinks(opened, epoch);
  const { context, delivered$, checked } = runServer(runtime, {
    ...gear,
    wiring: composition.wiring,
    actors: composition.actors,
    committee,
    me,
    isFounder: serverIndexOf(terms[0], signer.signingKey) >= 0,
    links,
    backend,
    state,
  });
  const { history, ledger, standing } = context;
  runtime.drain(delivered$, onDelivered);
  const readiness = watchServer(runtime, context, links, membership);
  reportReadiness(context, readiness);

  // The next epoch's servers call on this one's alone, so a change must wait until the log has got here.
  const isServing = (): boolean => !standing.drift && !history.isInheriting(0);
  const spawn = answerAcrossEpochs(runtime, across, gear, { ...state, epoch, hasState: true, isServing });
  spawn(closer(context, chain), 'change', 'handoverShard');
  if (epoch > 0) runtime.spawn(sweeper(store, epoch, state.history.heritage));
  await checked();

  const loggedHeight = history.extent.height;
  const reached$ = ledger.reached$.pipe(filter((height) => height >= loggedHeight));
  return {
    address: membership.servers[me].address,
    history,
    status: () => statusOf(context),
    readiness,
    query(parameters) {
      const { objection } = standing;
      if (objection) throw new ChopChopError('UNAVAILABLE', objection);
      return queryApplication(ledger, parameters);
    },
    replayed:
      ledger.height >= loggedHeight
        ? Promise.resolve()
        : Promise.race([runtime.ended, firstValueFrom(reached$)]),
  };
}
