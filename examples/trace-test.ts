import { assertOrder, follow, sequenceDiagram, simulate, wrongSource } from 'chopchop/testing';

const simulation = simulate({ seed: 7, faultyServers: { 3: wrongSource } });
simulation.brokers[0].crash();
const alice = simulation.connect();
alice.broadcast('hello');
await simulation.settle(); // throws on any breach of safety, or if the receipt never comes
await simulation.stop();

const journey = follow(simulation.events, { client: alice.id!, message: 'hello' });
assertOrder(journey, [{ step: 7, node: 'broker-1' }, { step: 11 }, { step: 15 }, { step: 19 }]);
console.log(sequenceDiagram(journey));
