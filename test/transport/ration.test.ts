import assert from 'node:assert/strict';
import { VirtualUdp } from './virtual-udp.js';
import { Ration } from '../../transport/ration.js';

describe('a ration', () => {
  function rationed(allowance = {}) {
    const net = new VirtualUdp();
    const ration = new Ration(
      net.io('10.0.0.1', 1),
      { perSecond: 100, burst: 10, perTurn: 2, ...allowance },
      () => net.random(),
    );
    const done = [];
    const add = (party, name = party, cost = 1, isBegun = false) => {
      const job = () => (done.push(name), cost);
      ration.add(party, job, isBegun);
      return job;
    };
    return { net, ration, done, add };
  }

  it('spends its burst in slices, and then only its rate', () => {
    const { net, done, add } = rationed();
    for (let i = 0; i < 500; i++) add('a');
    assert.equal(done.length, 2);
    net.run(1005);
    assert.equal(done.length, 10 + 100 + 1);
  });

  it('charges a job what it cost', () => {
    const { net, done, add } = rationed();
    for (let i = 0; i < 500; i++) add('a', 'a', 50);
    net.run(1000);
    assert.equal(done.length, 3);
  });

  it("serves another party next, and a party's begun work before its fresh", () => {
    const { net, ration, done, add } = rationed();
    for (let i = 0; i < 500; i++) add('a');
    ration.cancel('c', add('c'));
    add('b');
    add('a', 'begun', 1, true);
    net.run(1);
    assert.deepEqual(done.slice(2, 5), ['begun', 'b', 'a']);
  });

  it('serves a caller that gives up and comes again, behind a line longer than its patience', () => {
    const { net, ration, done, add } = rationed();
    for (let tries = 0; tries < 20 && !done.includes('member'); tries++) {
      for (let i = 0; i < (tries === 0 ? 300 : 100); i++) add('a');
      const job = add('a', 'member');
      net.run(1000);
      ration.cancel('a', job);
    }
    assert.ok(done.includes('member'));
  });
});
