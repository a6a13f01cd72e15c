import type { SimulatedProcessor } from './processor.js';
import type { Random } from './random.js';
import type { World } from './world.js';

/** Returns the bytes to deliver, or undefined to drop them. */
export type Filter = (from: string, to: string, bytes: Buffer) => Buffer | undefined;

export interface Weather {
  readonly drop: number;
  readonly duplicate: number;
  /** A random extra delay up to this, which reorders messages. */
  readonly jitterMs: number;
}

const CALM: Weather = { drop: 0, duplicate: 0, jitterMs: 0 };

/** Carries bytes between named nodes, as badly as it is told to. */
export class Network {
  weather: Weather = CALM;
  /** The one-way delay. */
  latencyMs: (from: string, to: string) => number = () => 1;
  /** Messages handed to the network so far. */
  sent = 0;
  /** The nodes whose computing takes time, by name. */
  readonly processors = new Map<string, SimulatedProcessor>();
  private readonly filters = new Set<Filter>();
  private readonly random: Random;

  constructor(readonly world: World) {
    this.random = world.random.fork('network');
  }

  /** Returns a function that removes the filter. */
  filter(filter: Filter): () => void {
    this.filters.add(filter);
    return () => void this.filters.delete(filter);
  }

  /** Drops what `isCut` selects; it may cut one direction only. */
  cut(isCut: (from: string, to: string) => boolean): () => void {
    return this.filter((from, to, bytes) => (isCut(from, to) ? undefined : bytes));
  }

  /** Cuts these nodes off from all others. */
  isolate(...names: string[]): () => void {
    return this.cut((from, to) => names.includes(from) !== names.includes(to));
  }

  heal(): void {
    this.filters.clear();
    this.weather = CALM;
  }

  carry(from: string, to: string, bytes: Buffer, deliver: (bytes: Buffer) => void): void {
    const { world, random, weather } = this;
    this.sent++;
    let carried: Buffer | undefined = bytes;
    for (const filter of this.filters) carried &&= filter(from, to, carried);
    if (!carried || random.chance(weather.drop)) return;
    const cause = world.tracer?.cause;
    const take = (): void =>
      world.tracer ? world.tracer.under(cause, () => deliver(carried)) : deliver(carried);
    const receiver = this.processors.get(to);
    const arrive = receiver ? (): void => receiver.whenFree(take) : take;
    const lagMs = this.processors.get(from)?.lagMs ?? 0;
    for (let copies = random.chance(weather.duplicate) ? 2 : 1; copies > 0; copies--) {
      const jitterMs = weather.jitterMs > 0 ? random.between(0, weather.jitterMs) : 0;
      world.after(lagMs + this.latencyMs(from, to) + jitterMs, arrive);
    }
  }
}
