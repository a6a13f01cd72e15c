import { ChopChopError } from '../../protocol/errors.js';
import type { Behaviour, Message } from './actor.js';
import { withStart } from './overrides.js';
import type { Plan } from './wiring.js';

function miswired(faults: readonly string[]): ChopChopError {
  const remedy = 'Connect each, or name it in ignore() if it is left out on purpose.';
  return new ChopChopError('BAD_INPUT', `This wiring is not complete: ${faults.join('; ')}. ${remedy}`);
}

/**
 * Holds a wiring to its actors, for programs that no compiler has checked. What an actor takes is known once it
 * has started, and what it emits only when it does.
 */
export class WiringCheck {
  /** Resolves once every actor has started, if nothing is amiss. Otherwise the last to start ends the node. */
  readonly passed: Promise<void>;
  private pass!: () => void;
  private unstarted: number;
  private readonly faults: string[] = [];

  constructor(
    private readonly plan: Plan<never>,
    ports: Readonly<Record<string, { readonly takes: object }>>,
  ) {
    this.passed = new Promise((resolve) => (this.pass = resolve));
    this.unstarted = plan.actors.size;
    for (const port of plan.ports) this.compare(port, ports[port].takes);
    if (this.unstarted === 0) this.conclude();
  }

  watch(actor: string, behaviour: Behaviour<Message, Message>): Behaviour<Message, Message> {
    const outputs = this.plan.edges.filter(({ from }) => from === actor).map(({ type }) => type);
    const mayEmit = new Set([...outputs, ...this.ignoredBy(actor)]);
    return withStart(behaviour, (self) => {
      const emit = (message: Message): void => {
        if (!mayEmit.has(message.type))
          throw miswired([`${actor} emits ${message.type}, which nothing takes`]);
        self.emit(message);
      };
      const handlers = behaviour.start({ ...self, emit });
      this.compare(actor, handlers ?? {});
      if (--this.unstarted === 0) this.conclude();
      return handlers;
    });
  }

  private ignoredBy(name: string): string[] {
    return this.plan.ignored.filter(({ actor }) => actor === name).map(({ type }) => type);
  }

  private compare(name: string, handlers: object): void {
    const inputs = this.plan.edges.filter(({ to }) => to === name);
    for (const { from, type } of inputs) {
      if (!(type in handlers))
        this.faults.push(`${name} gets ${type} from ${from}, and has no handler for it`);
    }
    const known = [...inputs.map(({ type }) => type), ...this.ignoredBy(name)];
    for (const type of Object.keys(handlers)) {
      if (!known.includes(type)) this.faults.push(`${name} takes ${type}, which nothing gives it`);
    }
  }

  private conclude(): void {
    if (this.faults.length > 0) throw miswired(this.faults);
    this.pass();
  }
}
