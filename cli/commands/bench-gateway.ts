import { join } from 'node:path';
import { benchGateway, type GatewayBenchOptions, type GatewayFigures } from '../../bench/gateway.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { formatAddress } from '../../transport/addresses.js';
import { forkGateway, type GatewayProcess } from '../gateway/process.js';
import { interrupted, note, print } from '../output.js';
import { ProcessCluster } from '../process-cluster.js';

const QUIET = ['--log-level', 'warn'];

/** `chopchop bench gateway`. */
export async function benchmark(flags: GatewayBenchOptions & { json?: boolean }): Promise<void> {
  const cluster = await ProcessCluster.temporary();
  cluster.argumentsOf = () => QUIET;
  let gateway: GatewayProcess | undefined;
  async function run(): Promise<GatewayFigures> {
    await cluster.start();
    const address = formatAddress((await freeAddresses(1, 0)).servers[0]);
    const files = ['--cluster', cluster.clusterFile, '--identity', join(cluster.folder, 'gateway.json')];
    // A long run would otherwise end at a full table of keys.
    gateway = await forkGateway([...files, '--http', address, '--max-keys', '10000000', ...QUIET]);
    return benchGateway(
      { url: `http://${address}/`, membership: cluster.membership },
      { ...flags, report: note },
    );
  }
  const stopped = interrupted().then(() => Promise.reject(new Error('Interrupted.')));
  const figures = await Promise.race([stopped, run()]).finally(async () => {
    gateway?.child.kill();
    await gateway?.exited;
    await cluster.stop();
  });
  if (flags.json) return print(JSON.stringify(figures));
  for (const {
    keyed,
    requestsPerSecond,
    ratio,
    p50Ms,
    p99Ms,
    meanBurstMessages,
    gatewayMicros,
  } of figures.rows) {
    await print(
      `${keyed ? 'With' : 'Without'} keys: ${requestsPerSecond.toFixed(0)} requests a second, ${ratio.toFixed(2)} x Ed25519. ` +
        `Median ${p50Ms.toFixed(0)} ms, p99 ${p99Ms.toFixed(0)} ms; ${meanBurstMessages.toFixed(0)} messages a burst; ` +
        `${gatewayMicros.toFixed(0)} µs of the gateway's CPU a request.`,
    );
  }
  await print(`A CPU-second checks ${figures.ed25519VerifiesPerCpuSecond.toFixed(0)} Ed25519 signatures.`);
}
