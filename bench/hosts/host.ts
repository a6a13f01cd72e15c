/** `bench host`: lends this machine to one run of `bench server` after another, as a server or as a load broker. */
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { loadBackend } from '../../nodes/backend-module.js';
import { builtInBackend } from '../../nodes/built-ins.js';
import { CLUSTER_FILE, parseClusterFile } from '../../nodes/cluster-file.js';
import { DATA_FOLDER, writeKeys, writeNew } from '../../nodes/node-folder.js';
import { asError } from '../../protocol/errors.js';
import { kernelName } from '../../protocol/key-sum.js';
import { type Address, committeeOf } from '../../protocol/membership.js';
import { formatAddress } from '../../transport/addresses.js';
import { forkNode, type MeasuredNode } from '../forked-node.js';
import { asLoadBroker } from '../load.js';
import { besideEd25519, type Report } from '../measure.js';
import { listen, type SecretLink } from '../secret-link.js';
import { receiveFolder } from '../silk/receive.js';
import { type LoadBroker, loadBrokerOf } from '../site.js';
import { adoptStartingCheckpoint } from '../starting-checkpoint.js';
import { type TemporaryFolder, temporaryFolder } from '../temporary-folder.js';
import { CONTROL, parcelFormat, portsOf, type Reply, type Request } from './messages.js';

type Link = SecretLink<Request | Reply>;
const READY = { type: 'ready' } as const;

interface HostOptions {
  readonly address: Address;
  readonly secret: Buffer;
  /** The module of a backend that is not built in. */
  readonly ordering?: string;
  readonly report: Report;
}

/** Does what one `bench server` asks, and leaves no process and no folder behind once the link has closed. */
async function serveRun(
  link: Link,
  { address, secret, ordering, report }: HostOptions,
  previous: Promise<void>,
): Promise<void> {
  const stopping = new AbortController();
  let turn = previous;
  let folder: TemporaryFolder | undefined;
  let server: MeasuredNode | undefined;
  let broker: LoadBroker | undefined;
  let readYardstick: (() => Promise<number>) | undefined;
  const over = once(stopping.signal, 'abort');

  function fail(error: unknown): void {
    if (stopping.signal.aborted) return;
    stopping.abort();
    report(`The run failed: ${asError(error).message}`);
    void link.end({ type: 'failed', reason: asError(error).message });
  }

  async function receive(name: string): Promise<string> {
    const path = join(folder!.path, name);
    await receiveFolder(path, portsOf(address).silk, { secret, signal: stopping.signal });
    return path;
  }

  async function beServer({ cluster, seed, index, workers }: Request & { type: 'beServer' }): Promise<void> {
    const membership = parseClusterFile(cluster, 'The cluster');
    const [given, own] = [membership.servers[index]?.address.port, portsOf(address).node.port];
    if (given !== own)
      throw new Error(
        `Its server may take only port ${own}. List the host with the port that it listens on.`,
      );
    // Only this host's own command line may name code to load.
    const isOwn = ordering && (await loadBackend(ordering)).name === membership.ordering;
    const backend = isOwn ? ordering : builtInBackend(membership.ordering).name;
    const { path } = folder!;
    writeKeys(path, Buffer.from(seed, 'hex'), undefined);
    writeNew(join(path, CLUSTER_FILE), cluster);
    await adoptStartingCheckpoint(await receive(DATA_FOLDER), membership, index);
    const settings = {
      role: 'server',
      folder: path,
      workers,
      ordering: backend,
      bindHost: address.host,
    } as const;
    const forked = forkNode(settings, folder!, () =>
      fail(new Error("Its server ended. See that host's output.")),
    );
    server = forked;
    await Promise.race([forked.running, over]);
  }

  function beLoadBroker({ cluster, seed }: Request & { type: 'beLoadBroker' }): Promise<unknown> {
    const membership = parseClusterFile(cluster, 'The cluster');
    const place = { membership, committee: committeeOf(membership), brokerSeed: Buffer.from(seed, 'hex') };
    const linked = new Promise((resolve) => {
      asLoadBroker(
        place,
        (submit) => (resolve((broker = loadBrokerOf(submit))), over),
        stopping.signal,
      ).catch(fail);
    });
    return Promise.race([linked, over]);
  }

  async function answer(request: Request | Reply): Promise<Reply | undefined> {
    const isFree = folder && !server && !broker;
    if (request.type === 'hello' && !folder) {
      folder = temporaryFolder('chopchop-host-');
      return { type: 'welcome', kernel: kernelName() };
    } else if (request.type === 'beServer' && isFree) {
      report(`Running server ${request.index}.`);
      return beServer(request).then(() => READY);
    } else if (request.type === 'beLoadBroker' && isFree) {
      report('Running a load broker.');
      return beLoadBroker(request).then(() => READY);
    } else if (request.type === 'stock' && broker) {
      const batches = await receive('batches');
      const parcels = readdirSync(batches).map((_, i) =>
        parcelFormat.decode(readFileSync(join(batches, `${i}`))),
      );
      if (!parcels.every((parcel) => parcel !== undefined)) throw new Error('It was sent a malformed batch.');
      await broker.stock(parcels);
      rmSync(batches, { recursive: true });
      return READY;
    } else if (request.type === 'offer' && broker) {
      return unlessOver(broker.offer(request).then((timing) => ({ type: 'timing', ...timing })));
    } else if (request.type === 'sample' && server) {
      return unlessOver(server.sample().then((sample) => ({ type: 'sampled', ...sample })));
    } else if (request.type === 'startYardstick' && !readYardstick) {
      const reading = new AbortController();
      const measured = besideEd25519(() => Promise.race([once(reading.signal, 'abort'), over]));
      readYardstick = async () => (reading.abort(), (readYardstick = undefined), (await measured)[1]);
      return READY;
    } else if (request.type === 'readYardstick' && readYardstick) {
      return { type: 'yardstick', verifiesPerCpuSecond: await readYardstick() };
    }
    throw new Error(`It did not expect "${request.type}" now.`);
  }

  const unlessOver = (reply: Promise<Reply>): Promise<Reply | undefined> =>
    Promise.race([reply, over.then(() => undefined)]);

  link.onMessage = (request) => {
    turn = turn
      .then(() => (stopping.signal.aborted ? undefined : answer(request)))
      .then((reply) => reply && link.send(reply), fail);
  };
  await link.closed;
  stopping.abort();
  await turn;
  await server?.stop('SIGKILL');
  folder?.remove();
  report('The run is over.');
}

/** Serves holders of the secret, one at a time, until `stopped` resolves. */
export async function lendHost(options: HostOptions, stopped: Promise<void>): Promise<void> {
  const { address, ordering, report } = options;
  const { port: lastPort } = portsOf(address).node;
  if (ordering) await loadBackend(ordering);
  let [run, isBusy] = [Promise.resolve(), false];
  const close = await listen(address, { ...options, dialect: CONTROL }, (link) => {
    if (isBusy)
      return void link.end({
        type: 'failed',
        reason: 'It is busy with another run, or is listed under two names.',
      });
    isBusy = true;
    void link.closed.then(() => (isBusy = false));
    run = serveRun(link, options, run);
  });
  report(`Listening on ${formatAddress(address)}. Runs also take the ports up to ${lastPort}.`);
  await stopped;
  close();
  await run;
}
