import type { TraceEvent } from '../../actors/runtime/tracer.js';
import { writeFile } from 'node:fs/promises';
import { loadBackend } from '../../nodes/backend-module.js';
import { badInput } from '../../nodes/text.js';
import { asError } from '../../protocol/errors.js';
import { runSeed } from '../../testing/campaign.js';
import { simulate } from '../../testing/simulation.js';
import { describeEvent, sequenceDiagram } from '../../testing/trace.js';
import { follow } from '../../testing/traces/follow.js';
import { tracePage } from '../../testing/traces/page.js';
import { ORDERINGS } from '../arguments.js';
import { parseMessage } from '../encoding.js';
import { endQuietlyOnClosedPipe, note, print, progressBar } from '../output.js';

export async function campaign(flags: {
  ordering?: string;
  seeds?: number;
  seed?: number;
  trace?: boolean;
  correctServers?: boolean;
}): Promise<void> {
  const { seed: first = 1, seeds = flags.seed === undefined ? 50 : 1 } = flags;
  endQuietlyOnClosedPipe();
  const onEvent = flags.trace
    ? (event: TraceEvent): void => void process.stdout.write(`${describeEvent(event)}\n`)
    : undefined;
  let failures = 0;
  for (const choice of flags.ordering ? [flags.ordering] : ORDERINGS) {
    const backend = await loadBackend(choice);
    const { name } = backend;
    const show = progressBar(name, seeds);
    let [passed, changed] = [0, 0];
    for (let i = 0; i < seeds; i++) {
      try {
        const { membership } = await runSeed(first + i, backend, {
          choice,
          onEvent,
          correctServers: flags.correctServers,
        });
        if (membership.lineage) changed++;
        passed++;
      } catch (error) {
        failures++;
        note(asError(error).message);
      }
      show(i + 1);
    }
    await print(`${name}: ${passed} of ${seeds} seeds passed`);
    note(`${changed} of those changed the cluster on the way.`);
  }
  if (failures > 0)
    throw new Error(`${failures} seeds failed; each is named above with the command that replays it.`);
}

export async function trace(
  text: string | undefined,
  flags: { ordering: string; html?: string },
): Promise<void> {
  const message = parseMessage(text ?? 'hello', 'utf8', 'The message');
  const ordering = await loadBackend(flags.ordering);
  const simulation = simulate({
    seed: 1,
    ordering,
    brokers: 1,
    signatures: 'real',
  });
  const client = simulation.connect();
  client.broadcast(message);
  await simulation.settle();
  await simulation.stop();
  const journey = follow(simulation.events, { client: client.id!, message });
  if (flags.html === undefined) return print(sequenceDiagram(journey));
  const page = tracePage(journey, { title: `“${message}” on ${ordering.name}` });
  await writeFile(flags.html, page).catch((error) => {
    throw badInput(`Cannot write ${flags.html}: ${asError(error).message}`);
  });
  note(`Wrote ${flags.html}. Open it in a browser.`);
}
