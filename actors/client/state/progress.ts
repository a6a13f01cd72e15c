import { bool, codec, type Infer, nullable, record, uint } from '../../../protocol/codec.js';
import { completionShape } from '../../../protocol/completion.js';
import { entryShape } from '../../../protocol/entry.js';
import { ChopChopError } from '../../../protocol/errors.js';
import { assignmentShape } from '../../../protocol/sign-up.js';
import type { Journal } from '../../../storage/store.js';
import type { DeepReadonly } from '../../runtime/ownership.js';

const VERSION = 1;

export const progressFormat = codec(
  record({
    version: uint(),
    assignment: nullable(assignmentShape),
    /** Of the last entry. */
    parity: bool,
    /** Above every number that this client has signed. */
    nextSequence: uint(),
    /** The last accepted certificate. It proves the next submission's number legitimate. */
    legitimacy: nullable(completionShape),
    pending: nullable(record({ sequence: uint(), entry: entryShape })),
  }),
);
type State = Infer<typeof progressFormat>;

/** What a client must remember across a restart. It is durable before any signature that relies on it leaves. */
export class Progress {
  private current: State;
  /** Resolves once every update so far is durable. */
  saved: Promise<void> = Promise.resolve();

  constructor(private readonly journal: Journal) {
    const fresh = {
      version: VERSION,
      assignment: null,
      parity: false,
      nextSequence: 0,
      legitimacy: null,
      pending: null,
    };
    const state = journal.saved ? progressFormat.decode(journal.saved) : fresh;
    if (state?.version !== VERSION) {
      throw new ChopChopError(
        'STORAGE',
        'The identity is damaged, or from a newer release. Upgrade, or use a new one.',
      );
    }
    this.current = state;
  }

  get state(): DeepReadonly<State> {
    return this.current;
  }

  assign(assignment: NonNullable<State['assignment']>): Promise<void> {
    return this.save({ assignment });
  }

  update(changes: Partial<Omit<State, 'version' | 'assignment'>>): Promise<void> {
    return this.save(changes);
  }

  private save(changes: Partial<State>): Promise<void> {
    this.current = { ...this.current, ...changes };
    return (this.saved = this.journal.save(progressFormat.encode(this.current)));
  }
}
