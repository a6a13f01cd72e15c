import { ChopChopError } from '../../protocol/errors.js';
import type { Behaviour, Message } from './actor.js';
import { withStart } from './overrides.js';
import type { Plan } from './wiring.js';

function miswired(faults: Iterable<string>): ChopChopError {
  const remedy = 'Connect each, or name it in ignore() if it is left out on purpose.';
  return new ChopChopError('BAD_INPUT', `This wiring is not complete: ${[...faults].join('; ')}. ${remedy}`);
}

const unheard = (actor: string, type: string): string => `${actor} emits ${type}, which nothing takes`;

function typesFrom({ edges }: Plan<never>, actor: string): string[] {
  return edges.filter(({ from }) => from === actor).map(({ type }) => type);
}

function ignoredBy({ ignored }: Plan<never>, name: string): string[] {
  return ignored.filter(({ actor }) => actor === name).map(({ type }) => type);
}

/**
 * Holds a wiring to its actors, for programs that no compiler has checked. What an actor takes is known once it
 * has started. What a standard actor emits, the standard wiring tells; what any other does, only its emitting it.
 */
export class WiringCheck {
  /** Resolves once every actor has started, if nothing is amiss. Otherwise the last to start ends the node. */
  readonly passed: Promise<void>;
  private pass!: () => void;
  private unstarted: number;
  private readonly faults = new Set<string>();

  constructor(
    private readonly plan: Plan<never>,
    ports: Readonly<Record<string, { readonly takes: object }>>,
    private readonly standard: Plan<never>,
  ) {
    this.passed = new Promise((resolve) => (this.pass = resolve));
    this.unstarted = plan.actors.size;
    for (const port of plan.ports) this.compare(port, ports[port].takes);
    if (this.unstarted === 0) this.conclude();
  }

  watch(actor: string, behaviour: Behaviour<Message, Message>): Behaviour<Message, Message> {
    const outputs = typesFrom(this.plan, actor);
    const mayEmit = new Set([...outputs, ...ignoredBy(this.plan, actor)]);
    this.compareOutputs(actor, outputs, mayEmit);
    return withStart(behaviour, (self) => {
      const emit = (message: Message): void => {
        if (mayEmit.has(message?.type)) return self.emit(message);
        if (typeof message?.type !== 'string')
          throw new ChopChopError('BAD_INPUT', `${actor} emits something that has no type.`);
        this.faults.add(unheard(actor, message.type));
        // While actors are starting, it joins their faults, so that one error lists them all.
        if (this.unstarted === 0) this.conclude();
      };
      const handlers = behaviour.start({ ...self, emit });
      if (handlers instanceof Promise)
        throw new ChopChopError('BAD_INPUT', `The start of ${actor} must not be async. Wait with self.when.`);
      this.compare(actor, handlers ?? {});
      if (--this.unstarted === 0) this.conclude();
      return handlers;
    });
  }

  private compareOutputs(actor: string, connected: readonly string[], mayEmit: ReadonlySet<string>): void {
    const recipe = this.plan.actors.get(actor);
    const [usualName] = [...this.standard.actors].find(([, other]) => other === recipe) ?? [];
    if (!usualName) return;
    const emitted = typesFrom(this.standard, usualName);
    for (const type of emitted) if (!mayEmit.has(type)) this.faults.add(unheard(actor, type));
    const possible = [...emitted, ...ignoredBy(this.standard, usualName)];
    for (const type of connected) {
      if (!possible.includes(type)) this.faults.add(`${actor} is to give ${type}, which it never emits`);
    }
  }

  private compare(name: string, handlers: object): void {
    const handles = (type: string): boolean => typeof Reflect.get(Object(handlers), type) === 'function';
    const inputs = this.plan.edges.filter(({ to }) => to === name);
    for (const { from, type } of inputs) {
      if (!handles(type)) this.faults.add(`${name} gets ${type} from ${from}, and has no handler for it`);
    }
    const known = [...inputs.map(({ type }) => type), ...ignoredBy(this.plan, name)];
    for (const type of Object.keys(handlers).filter(handles)) {
      if (!known.includes(type)) this.faults.add(`${name} takes ${type}, which nothing gives it`);
    }
  }

  private conclude(): void {
    if (this.faults.size > 0) throw miswired(this.faults);
    this.pass();
  }
}
