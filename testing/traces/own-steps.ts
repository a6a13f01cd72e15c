import type { TraceEvent } from '../../actors/runtime/tracer.js';

export type StepEvent = Extract<TraceEvent, { kind: 'step' }>;

/** The paper's steps that one message went through: those of its client, and those of each batch that held it. */
export function ownSteps(events: readonly TraceEvent[], client: number, message: Buffer): StepEvent[] {
  const [roots, digests] = [new Set<string | undefined>(), new Set<string | undefined>()];
  let phase: 'before' | 'pending' | 'over' = 'before';

  function concerns({ step, subject }: StepEvent): boolean {
    const isMine = subject.clients?.includes(client) ?? false;
    if (phase === 'before' && step === 1 && isMine && subject.messages?.some((m) => message.equals(m)))
      phase = 'pending';
    if (subject.clients) {
      if (!isMine || phase !== 'pending') return false;
      if (step === 3) roots.add(subject.root);
      if (step === 19) phase = 'over';
      return true;
    }
    if (phase === 'pending' && step === 8 && roots.has(subject.root)) digests.add(subject.digest);
    return subject.digest ? digests.has(subject.digest) : phase === 'pending' && roots.has(subject.root);
  }

  return events.filter((event) => event.kind === 'step').filter(concerns);
}
