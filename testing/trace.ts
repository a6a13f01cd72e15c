import { AssertionError } from 'node:assert';
import { spellingsOf } from '../actors/runtime/spellings.js';
import type { TraceEvent } from '../actors/runtime/tracer.js';
import type { StepEvent } from './traces/own-steps.js';

/** The paper's figure 5, from step 1. */
const STEP_NAMES = [
  'takes a burst',
  'submits it',
  'builds a proposal',
  'sends inclusion proofs',
  'multi-signs the root',
  'sends its share',
  'distils the batch',
  'sends the batch out',
  'stores the batch',
  'signs a witness shard',
  'aggregates the witness',
  'asks for ordering',
  'sees it ordered',
  'has the batch',
  'delivers',
  'signs a completion shard',
  'aggregates the certificate',
  'sends it to the clients',
  'holds a receipt',
];

/** An event matches if it has all the fields given. `type` is that of a message received or emitted. */
export interface EventPattern {
  readonly node?: string;
  readonly actor?: string;
  readonly kind?: TraceEvent['kind'];
  readonly step?: number;
  readonly type?: string;
}

function matches(event: TraceEvent, pattern: EventPattern): boolean {
  const fields: EventPattern = { ...event, type: 'message' in event ? event.message.type : undefined };
  return (Object.keys(pattern) as (keyof EventPattern)[]).every((name) =>
    name === 'actor' ? spellingsOf(event.actor).includes(pattern.actor!) : fields[name] === pattern[name],
  );
}

/** The type of an event's message, or of the message inside one that only carries it to another node. */
export function typeOf(event: TraceEvent): string | undefined {
  if (!('message' in event)) return undefined;
  type Carrier = Partial<Record<'message' | 'request', { type?: unknown }>>;
  const { type, message, request } = event.message as Carrier & { type: string };
  const inner = (message ?? request)?.type;
  return type === 'send' && typeof inner === 'string' ? `${type} ${inner}` : type;
}

export function stepLabel({ step }: StepEvent): string {
  return `${step}. ${STEP_NAMES[step - 1]}`;
}

export function describeEvent(event: TraceEvent): string {
  const what =
    event.kind === 'step'
      ? stepLabel(event)
      : 'message' in event
        ? `${event.kind} ${event.message.type}`
        : event.kind;
  return `${event.timeMs} ms ${event.node}/${event.actor}: ${what}`;
}

/** Throws unless events that match the patterns occur in this order, with any others between them. */
export function assertOrder(events: readonly TraceEvent[], patterns: readonly EventPattern[]): void {
  const story: string[] = [];
  let after = -1;
  for (const pattern of patterns) {
    const found = events.findIndex((event, i) => i > after && matches(event, pattern));
    if (found < 0) {
      const early = events.findLast((event) => matches(event, pattern));
      const why = early ? `too early, last at ${describeEvent(early)}` : 'never happened';
      story.push(`  MISSING ${JSON.stringify(pattern)}: ${why}`);
      throw new AssertionError({ message: `Events are not in the expected order:\n${story.join('\n')}` });
    }
    story.push(`  found   ${JSON.stringify(pattern)}: ${describeEvent(events[found])}`);
    after = found;
  }
}

/** Clients, then brokers, then servers. */
export function nodesOf(events: readonly TraceEvent[]): string[] {
  const role = (node: string): number =>
    ['client', 'broker', 'server'].findIndex((name) => node.startsWith(name));
  return [...new Set(events.map(({ node }) => node))].sort(
    (a, b) => role(a) - role(b) || a.localeCompare(b, 'en', { numeric: true }),
  );
}

/** A Mermaid sequence diagram: a note for each step, and an arrow for each message between two nodes. */
export function sequenceDiagram(events: readonly TraceEvent[]): string {
  const byId = new Map<number | undefined, TraceEvent>(events.map((event) => [event.id, event]));
  const alias = (node: string): string => node.replace(/\W/g, '_');
  const drawn = new Set<string>();
  const lines = events.flatMap((event) => {
    if (event.kind === 'step') return `Note over ${alias(event.node)}: ${stepLabel(event)}`;
    const sender = byId.get(event.cause)?.node;
    if (event.kind !== 'received' || !sender || sender === event.node) return [];
    // Several actors of a node may take the same message.
    const arrival = `${event.cause} ${event.node}`;
    if (drawn.has(arrival)) return [];
    drawn.add(arrival);
    return `${alias(sender)}->>${alias(event.node)}: ${event.message.type}`;
  });
  const participants = nodesOf(events).map((node) => `participant ${alias(node)} as ${node}`);
  return ['sequenceDiagram', ...[...participants, ...lines].map((line) => `  ${line}`)].join('\n');
}
