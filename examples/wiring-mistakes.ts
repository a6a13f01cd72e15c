// None of these compiles. In JavaScript, a wrong wiring is an error by the time that its node starts.
import assert from 'node:assert/strict';
import { type ClusterOptions, memoryTransport, startCluster } from 'chopchop';
import { batcher, brokerWiring, serverWiring } from 'chopchop/actors';

function refused(options: ClusterOptions, error: RegExp): Promise<void> {
  return assert.rejects(startCluster({ ...options, transport: memoryTransport(), workers: 1 }), error);
}

const unfed = brokerWiring.disconnect('intake', 'admitted', 'batcher').ignore('intake', 'admitted');
// @ts-expect-error: batcher takes admitted, which nothing gives it
await refused({ broker: { wiring: unfed } }, /batcher takes admitted, which nothing gives it/);

// @ts-expect-error: the reducer does not take admitted
const misdirected = brokerWiring.connect('intake', 'admitted', 'reducer');
await refused({ broker: { wiring: misdirected } }, /reducer gets admitted from intake, and has no handler/);

// @ts-expect-error: the actor must take what batcher gives reducer
const misplaced = brokerWiring.insert('second', ['batcher', 'reducer'], batcher());
// @ts-expect-error: second takes admitted, which nothing gives it
await refused({ broker: { wiring: misplaced } }, /second gets proposed from batcher, and has no handler/);

// @ts-expect-error: a broker has another context
await refused({ broker: { wiring: serverWiring } }, /for another role/);

// @ts-expect-error: nothing goes from intake to reducer
assert.throws(() => brokerWiring.insert('meter', ['intake', 'reducer'], batcher()), /Nothing goes from/);

// @ts-expect-error: the ledger is read-only, but to the actor that takes it from `own`
serverWiring.add('vandal', ({ ledger }) => ({ start: () => (ledger.recent.clear(), {}) }));

// @ts-expect-error: there is no such actor
assert.throws(() => brokerWiring.remove('bacher'), /no actor called bacher/);
