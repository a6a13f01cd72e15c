// The rules of changing a cluster that lie in an argument, which no mechanical mutant alters.

/** What the servers of one epoch sign would count in every other. */
const underClusterId = (what, file, before, test) => ({
  name: `${what} under the cluster's id`,
  file,
  find: `${before}committee.epoch.id`,
  replace: `${before}committee.clusterId`,
  test,
});

const CERTIFIER = 'actors/server/support/certifier.js';
const CERTIFIES = ['server', "certifies under its epoch's id"];
const FORGETS = ['credentials', 'keeps its numbers and its burst into a later epoch'];

/** `test` is the file in test/safety, and the start of the title, of the test that must fail. */
export const CHANGE_MUTANTS = [
  underClusterId('witness signed', 'actors/server/witness.js', 'witnessStatement(', [
    'server',
    "witnesses under its epoch's id",
  ]),
  underClusterId('outcome signed', CERTIFIER, 'outcomeStatement(', CERTIFIES),
  underClusterId('outcome signed by the workers', CERTIFIER, 'epochId: ', CERTIFIES),
  underClusterId('version 1 outcome signed', CERTIFIER, 'v1OutcomeStatement(', CERTIFIES),
  underClusterId('handover signed', 'actors/changes/closer.js', 'handoverStatement(', [
    'closing',
    'signs for the last checkpoint',
  ]),
  underClusterId('witness checked', 'protocol/witness.js', 'witnessStatement(', [
    'closing',
    'is valid as a witness or a change of this epoch',
  ]),
  underClusterId('completion checked', 'protocol/completion.js', 'completionStatement(', [
    'client',
    'takes a completion of this epoch only',
  ]),
  underClusterId('assignment checked', 'protocol/sign-up.js', 'assignmentStatement(', [
    'credentials',
    'honours no assignment of an earlier one',
  ]),
  underClusterId('approval checked', 'protocol/change.js', 'approvalStatement(', [
    'chain',
    'is not approved by what was given in an earlier epoch',
  ]),
  underClusterId('handover checked', 'protocol/change.js', 'handoverStatement(', [
    'chain',
    'ends no later epoch than its own',
  ]),
  {
    name: "backend started under the cluster's id",
    file: 'actors/server/support/epoch-ordering.js',
    find: 'new Committee(epoch.id',
    replace: 'new Committee(ports.committee.clusterId',
    test: ['closing', "signs under its epoch's id"],
  },
  {
    name: 'backend given the votes of the epoch before',
    file: 'actors/server/support/epoch-ordering.js',
    find: 'prefixOf(epoch.number)',
    replace: 'prefixOf(1)',
    test: ['closing', 'sees no votes of another epoch'],
  },
  {
    name: "epoch's id without the one before",
    file: 'protocol/membership.js',
    find: 'handoverStatement(previous.id',
    replace: 'handoverStatement(NO_CLUSTER',
    test: ['chain', 'has an id that covers all before it'],
  },
  {
    name: 'approved by f+1',
    file: 'protocol/change.js',
    find: 'approvals, signed, committee.quorum',
    replace: 'approvals.slice(0, committee.plurality), signed, committee.plurality',
    test: ['chain', 'needs a quorum of approvals'],
  },
  {
    name: 'handed over by f+1',
    file: 'protocol/change.js',
    find: 'certificate, signed, committee.quorum',
    replace: 'certificate, signed, committee.plurality',
    test: ['chain', 'needs a quorum for its terms and its boundary'],
  },
  {
    name: "receipt's committee picked by its proof",
    file: 'protocol/receipt.js',
    find: 'handovers.filter(({ height }) => height < receipt?.height).length',
    replace: 'Math.min(decodeProof(receipt?.proof)?.epoch ?? 0, handovers.length)',
    test: ['chain', 'holds only at the heights of the epoch that signed it'],
  },
  {
    name: "checkpoint taken on one server's word",
    file: 'actors/changes/joiner.js',
    find: 'committee.plurality',
    replace: '1',
    test: ['joining', 'fetches the certified checkpoint'],
  },
  {
    name: 'old servers let go by f+1',
    file: 'actors/changes/bystander.js',
    find: 'committee.quorum',
    replace: 'committee.plurality',
    test: ['joining', 'lets go once a quorum'],
  },
  {
    name: 'state not migrated',
    file: 'actors/server/state/ledger.js',
    find: 'opening.migrate(snapshot)',
    replace: 'this.application.restore(snapshot)',
    test: ['closing', 'stays the last after a restart'],
  },
  {
    name: 'client keeps its assignment',
    file: 'actors/client/state/progress.js',
    find: 'assignment: null, legitimacy: null',
    replace: 'legitimacy: null',
    test: FORGETS,
  },
  {
    name: 'client keeps its legitimacy proof',
    file: 'actors/client/state/progress.js',
    find: 'assignment: null, legitimacy: null',
    replace: 'assignment: null',
    test: FORGETS,
  },
  {
    name: 'client takes a number beyond the handover for proven',
    file: 'actors/client/broadcaster.js',
    find: '?? epoch.height',
    replace: '?? epoch.index',
    test: ['client', 'signs up to the height of the handover'],
  },
  {
    name: 'broker takes a number beyond the handover for proven',
    file: 'actors/broker/doorman.js',
    find: 'committee.epoch.height',
    replace: 'committee.epoch.index',
    test: ['credentials', 'honours numbers up to the handover'],
  },
];
