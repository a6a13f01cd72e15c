import assert from 'node:assert/strict';
import { exchangePair, handshakeFormat, SealedSession } from '../../transport/websocket/session.js';

/** The parsers of a session over a WebSocket, in the form that `fuzz` takes. */
export function webSocketDecoders() {
  const [client, broker] = [1, 2].map((byte) => exchangePair(Buffer.alloc(32, byte)));
  const clusterId = Buffer.alloc(32, 3);
  const genuine = SealedSession.derive('client', client, broker.key, clusterId, 1).seal(
    Buffer.from('a message'),
  );
  return {
    'WebSocket handshakes': {
      samples: [
        { type: 'hello', version: 2, clusterId, clientKey: client.key },
        { type: 'welcome', serial: 1, brokerKey: broker.key },
        { type: 'refusal', version: 2, cause: 'cluster' },
      ].map(handshakeFormat.encode),
      decode(bytes) {
        const message = handshakeFormat.decode(bytes);
        if (message) assert.deepEqual(handshakeFormat.encode(message), bytes);
        return message;
      },
    },
    'sealed messages': {
      samples: [genuine],
      decode(bytes) {
        const opened = SealedSession.derive('broker', broker, client.key, clusterId, 1).open(bytes);
        assert.equal(opened !== undefined, bytes.equals(genuine));
        return opened;
      },
    },
  };
}
