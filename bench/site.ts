import type { Parcel } from '../actors/broker/messages.js';
import { kernelName } from '../protocol/key-sum.js';
import { asLoadBroker, offer, type Pace, type Timing } from './load.js';
import { besideEd25519 } from './measure.js';
import type { Population } from './population.js';
import type { Testbed, TestbedOptions } from './testbed.js';

/** A load broker, on this host or on another. */
export interface LoadBroker {
  /** Hands it the batches of the next `offer`. */
  stock(parcels: readonly Parcel[]): Promise<void>;
  offer(pace: Pace): Promise<Timing>;
}

/** Where the servers and the load brokers of `bench server` run. */
export interface Site {
  readonly addresses?: TestbedOptions['addresses'];
  /** Rejects as soon as another host fails or is lost. */
  readonly failed?: Promise<never>;
  /** Which code the servers sum keys with. */
  kernel(): string;
  /** Starts servers that know the clients, and load brokers that are linked to them. */
  run<T>(
    testbed: Testbed,
    people: Population,
    clients: number,
    use: (brokers: readonly LoadBroker[]) => Promise<T>,
  ): Promise<T>;
  /** Runs `work`, and takes the yardstick where the servers are. */
  besideEd25519<T>(work: () => Promise<T>): Promise<[result: T, verifiesPerCpuSecond: number]>;
}

/** A load broker that sends through `submit`. */
export function loadBrokerOf(submit: (parcel: Parcel) => Promise<void>): LoadBroker {
  let stocked: readonly Parcel[] = [];
  return {
    stock: async (parcels) => void (stocked = parcels),
    offer: (pace) => offer(stocked, pace, submit).finally(() => (stocked = [])),
  };
}

/** Servers on loopback, and one load broker in this process. */
export const THIS_HOST: Site = {
  kernel: kernelName,
  besideEd25519,
  async run(testbed, people, clients, use) {
    await testbed.enrol(people, clients);
    await testbed.startServers();
    return asLoadBroker(testbed, (submit) => use([loadBrokerOf(submit)]));
  },
};
