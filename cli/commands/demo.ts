import { setTimeout } from 'node:timers/promises';
import { loadBackend } from '../../nodes/backend-module.js';
import { type Client, connect } from '../../nodes/client.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { badInput, readChunks } from '../../nodes/text.js';
import { hex } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { committeeOf, type Membership } from '../../protocol/membership.js';
import { checkReceipt, type Receipt } from '../../protocol/receipt.js';
import { formatAddress } from '../../transport/addresses.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { readMessages } from '../encoding.js';
import { moduleArguments } from '../modules.js';
import { interrupted, note, print, progressBar, warnings } from '../output.js';
import { paintings } from '../pixel-demo.js';
import { ProcessCluster } from '../process-cluster.js';

const CATCH_UP_TRIES = 600;
const SHOWN_MESSAGES = 6;

interface DemoFlags {
  readonly ordering: string;
  readonly file?: string;
  readonly app: string;
  readonly stay?: boolean;
}

/** What each client will broadcast. */
async function scripts({ file, app }: DemoFlags): Promise<Uint8Array[][]> {
  if (app === 'pixel-war') {
    if (file !== undefined) throw badInput('The Pixel war demo paints its own picture; leave out --file.');
    return paintings();
  }
  if (file === undefined) {
    return ['Alice', 'Bob', 'Carol'].map((name) =>
      [`Hello from ${name}`, 'chop', 'chop'].map((text) => Buffer.from(text)),
    );
  }
  const lines: Buffer[] = [];
  let bytes = 0;
  for await (const line of readMessages(readChunks(file), file, 'utf8')) {
    lines.push(line);
    if ((bytes += line.length) > LIMITS.queuedBytesPerClient)
      throw badInput(`${file} is too long for a demo. Use \`chopchop send\`.`);
  }
  return [lines];
}

async function broadcast(clients: Client[], messages: Uint8Array[][], total: number): Promise<Receipt[]> {
  const show = progressBar('Broadcasting', total);
  const receipts = new Set<Receipt>();
  let done = 0;
  await Promise.all(
    clients.map(async (client, i) => {
      for (let at = 0; at < messages[i].length; at += LIMITS.burstMessages) {
        const burst = messages[i].slice(at, at + LIMITS.burstMessages);
        for (const receipt of await Promise.all(burst.map((message) => client.broadcast(message))))
          receipts.add(receipt);
        show((done += burst.length));
      }
    }),
  );
  return [...receipts];
}

async function showAgreement(membership: Membership, height: number, total: number): Promise<void> {
  const reader = await ServerReader.open(membership);
  const poll = (): Promise<{ height: number; digest: Buffer }[]> =>
    Promise.all(membership.servers.map((_, i) => reader.status(i)));
  let states = await poll();
  for (
    let tries = 0;
    tries < CATCH_UP_TRIES && states.some((s) => s.height < height || s.height !== states[0].height);
    tries++
  ) {
    await setTimeout(50);
    states = await poll();
  }
  let count = 0;
  for await (const batch of reader.log(0, { follow: height > 0 })) {
    for (const { client, message } of batch) {
      if (count++ >= SHOWN_MESSAGES || membership.app !== 'log') continue;
      await print(
        `  height ${batch.height}, client ${client}: ${JSON.stringify(Buffer.from(message).toString().slice(0, 70))}`,
      );
    }
    if (batch.height >= height) break;
  }
  await reader.close();
  for (const [i, state] of states.entries())
    await print(`server-${i}: height ${state.height}, digest ${hex(state.digest)}`);
  if (count !== total || states.some(({ digest }) => !digest.equals(states[0].digest)))
    throw new Error('The servers do not agree.');
  await print(`All ${states.length} servers agree: ${total} messages, each once, in the same order.`);
}

export async function demo(flags: DemoFlags): Promise<void> {
  const messages = await scripts(flags);
  const total = messages.reduce((sum, own) => sum + own.length, 0);
  const { name: ordering } = await loadBackend(flags.ordering);
  const stopping = interrupted();
  const cluster = await ProcessCluster.temporary({ ordering, app: flags.app });
  const { membership } = cluster;
  const dashboard = flags.stay ? formatAddress((await freeAddresses(1, 0)).servers[0]) : 'off';
  cluster.argumentsOf = (name) => [
    '--log-level',
    'error',
    '--workers',
    '1',
    '--http',
    name === 'server-0' ? dashboard : 'off',
    ...(name.startsWith('server') ? moduleArguments({ ordering: flags.ordering }) : []),
  ];

  async function run(): Promise<void> {
    note(`Starting 4 servers and 2 brokers as processes, ordering with ${ordering}.`);
    await cluster.start();
    if (flags.stay) await print(`Dashboard: http://${dashboard}/`);
    const transport = socketTransport();
    const clients = await Promise.all(messages.map(() => connect({ membership, transport, log: warnings })));
    const receipts = await broadcast(clients, messages, total);
    await Promise.all(clients.map((client) => client.stop()));
    const committee = committeeOf(membership);
    if (!receipts.every((receipt) => checkReceipt(committee, receipt)))
      throw new Error('A receipt does not verify.');
    await print(`Broadcast ${total} messages; the ${receipts.length} receipts verify.`);
    await showAgreement(
      membership,
      receipts.reduce((highest, { height }) => Math.max(highest, height), 0),
      total,
    );
    if (!flags.stay) return;
    if (flags.app === 'pixel-war') note('Open the dashboard, and draw on the board.');
    note(`Still running; the cluster file is ${cluster.clusterFile}. Ctrl-C stops it.`);
    await stopping;
  }
  await Promise.race([stopping, run()]).finally(() => cluster.stop());
}
