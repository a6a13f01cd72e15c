import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { wrap } from '../../actors/index.js';
import { inlineVerifier } from '../../actors/verifier/verifier.js';
import { launchBroker } from '../../nodes/broker.js';
import { systemPlatform } from '../../nodes/node.js';
import { launchServer } from '../../nodes/server.js';
import { realCrypto } from '../../protocol/crypto.js';
import { simulate } from '../../testing/index.js';

export const text = (bytes) => Buffer.from(bytes).toString();
export const FORGETFUL = { checkpointBytes: 60_000, server: { retentionBytes: 0 } };
/** A node that runs the honest code, and that the simulator's own checks leave out. */
export const unchecked = () => ({});

/** Real nodes that check signatures on this thread, since starting a worker costs more than a test's checks. */
const inline = (options) => ({ ...systemPlatform(options), verifier: () => inlineVerifier(realCrypto) });
export const startServer = (options) => launchServer(options, inline(options));
export const startBroker = (options) => launchBroker(options, inline(options));

/** Numbers its messages. One that starts with a size gets its number in that many bytes, and any other as it is. */
export function tickets() {
  let count = 0;
  return {
    execute({ message }) {
      const [size, ticket] = [parseInt(text(message)), `${++count}`];
      return Buffer.from(Number.isNaN(size) ? ticket : ticket.padStart(size, '.').slice(0, size));
    },
    query: () => count,
    snapshot: () => Buffer.from(`${count}`),
    restore: (snapshot) => void (count = Number(text(snapshot))),
  };
}

/** Inside a suite. Its simulations run `tickets` unless told otherwise, and stop with the test. */
export function simulations() {
  const started = [];
  afterEach(() => Promise.all(started.splice(0).map((simulation) => simulation.stop())));
  return (options = {}) => {
    started.push(simulate({ seed: 1, trace: false, application: tickets, ...options }));
    return started.at(-1);
  };
}

/** Sends one batch after the other, and returns the last receipt. */
export async function load(simulation, client, batches) {
  let receipt;
  for (let i = 0; i < batches; i++) ({ receipt } = await simulation.wait(client.invoke(`load ${i}`)));
  return receipt;
}

/** Sends the messages as one burst. The client must have signed up, and be idle. */
export async function burst(simulation, client, messages) {
  return (await simulation.wait(Promise.all(messages.map((message) => client.invoke(message)))))[0].receipt;
}

export async function signedUp(simulation, count, options = {}) {
  const clients = Array.from({ length: count }, () => simulation.connect(options));
  await simulation.settle();
  return clients;
}

export async function take(iterator, count) {
  const items = [];
  for await (const item of iterator) if (items.push(item) === count) break;
  return items;
}

/** Shows an actor's output to `see`, and changes nothing. */
export const watching = (see) => (honest) =>
  wrap(honest, { outgoing: (output, pass) => (see(output), pass(output)) });

/** The first of twelve loopback ports that were free a moment ago, below those that the system hands out. */
export async function freeBasePort() {
  for (let tries = 0; tries < 50; tries++) {
    const base = randomInt(20_000, 27_000);
    const sockets = Array.from({ length: 12 }, (_, i) => [
      createServer().listen(base + i, '127.0.0.1'),
      createSocket('udp4').bind(base + i, '127.0.0.1'),
    ]).flat();
    const bound = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
    if (bound.every(({ status }) => status === 'fulfilled')) return base;
  }
  throw new Error('No twelve ports in a row are free.');
}
