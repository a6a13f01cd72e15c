import { HASH_BYTES } from '../../../protocol/bytes.js';
import type { Epoch } from '../../../protocol/committee.js';
import {
  bool,
  type Codec,
  codec,
  fixed,
  type Infer,
  nullable,
  record,
  uint,
} from '../../../protocol/codec.js';
import { completionShape } from '../../../protocol/completion.js';
import { entryShape } from '../../../protocol/entry.js';
import { ChopChopError } from '../../../protocol/errors.js';
import type { Receipt } from '../../../protocol/receipt.js';
import { assignmentShape } from '../../../protocol/sign-up.js';
import type { Journal } from '../../../storage/store.js';
import type { DeepReadonly } from '../../runtime/ownership.js';

const fields = {
  version: uint(),
  assignment: nullable(assignmentShape),
  /** Of the last entry. */
  parity: bool,
  /** Above every number that this client has signed. */
  nextSequence: uint(),
  /** The last accepted certificate. It proves the next submission's number legitimate. */
  legitimacy: nullable(completionShape),
  pending: nullable(record({ sequence: uint(), entry: entryShape })),
};
const epochShape = record({ number: uint(), id: fixed(HASH_BYTES) });
const [v1Format, v2Format] = [codec(record(fields)), codec(record({ ...fields, epoch: epochShape }))];

/** `epoch` is the latest that the client has seen. Until that is a second, the format stays version 1. */
type State = Infer<typeof v1Format> & { epoch?: Infer<typeof epochShape> };

export const progressFormat: Codec<State> = {
  encode: (state) =>
    state.epoch ? v2Format.encode({ ...state, epoch: state.epoch }) : v1Format.encode(state),
  decode(bytes) {
    const [v1, v2] = [v1Format.decode(bytes), v2Format.decode(bytes)];
    return v1?.version === 1 ? v1 : v2?.version === 2 ? v2 : undefined;
  },
};

/** What a client must remember across a restart. It is durable before any signature that relies on it leaves. */
export class Progress {
  private current: State;
  /** Resolves once every update so far is durable. */
  saved: Promise<void> = Promise.resolve();

  constructor(private readonly journal: Journal) {
    const fresh = {
      version: 1,
      assignment: null,
      parity: false,
      nextSequence: 0,
      legitimacy: null,
      pending: null,
    };
    const state = journal.saved ? progressFormat.decode(journal.saved) : fresh;
    if (!state) {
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

  /** What the servers of earlier epochs certified counts for nothing now. Signing up again gives the same id. */
  enter({ number, id }: Epoch): Promise<void> {
    if (number <= (this.current.epoch?.number ?? 0)) return this.saved;
    return this.save({ version: 2, epoch: { number, id }, assignment: null, legitimacy: null });
  }

  assign(assignment: NonNullable<State['assignment']>): Promise<void> {
    return this.save({ assignment });
  }

  /** An update that clears the pending burst gives its `receipt`, for the journal to keep in the same write. */
  update(
    changes: Partial<Omit<State, 'version' | 'assignment' | 'epoch'>>,
    receipt?: Receipt,
  ): Promise<void> {
    return this.save(changes, receipt);
  }

  private save(changes: Partial<State>, receipt?: Receipt): Promise<void> {
    this.current = { ...this.current, ...changes };
    return (this.saved = this.journal.save(progressFormat.encode(this.current), receipt));
  }
}
