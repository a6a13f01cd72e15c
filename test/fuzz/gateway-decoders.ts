/** What a gateway parses: its callers' headers and parameters, and what it has stored. */
import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { Access, parseOrigin } from '../../cli/gateway/access.js';
import { parseStreamRequest } from '../../cli/gateway/deliveries.js';
import { burstKeysFormat, numberAlone, parseKey } from '../../cli/gateway/keys.js';
import { statusOf, targetOf } from '../../cli/http/route.js';
import { MAX_UINT } from '../../protocol/codec.js';
import { decodeIdentity } from '../../storage/identity-file.js';
import { memoFormat, storedReceiptFormat } from '../../storage/memo.js';

const [CLUSTER, TOKEN, PAGE] = [Buffer.alloc(32, 0xab), 'sixteen-or-more-characters', 'https://app.example'];

/** A value has one encoding. */
const stored = (format, ...values) => ({
  samples: values.map((value) => format.encode(value)),
  decode(bytes) {
    const value = format.decode(bytes);
    if (value !== undefined) assert.deepEqual(format.encode(value), bytes);
    return value;
  },
});

/** Anything but a refusal with a status of the caller's fault is a failure. */
const asked = (parse, ...samples) => ({
  samples: samples.map((sample) => Buffer.from(sample)),
  decode(bytes) {
    try {
      return parse(bytes.toString('latin1'));
    } catch (error) {
      if (statusOf(error) >= 500) throw error;
      return undefined;
    }
  },
});

function stream(url, headers = {}) {
  const wanted = parseStreamRequest(targetOf({ url }).query, headers, CLUSTER);
  assert.ok(
    !wanted.first || (wanted.first.height >= 1 && wanted.first.height <= MAX_UINT && wanted.first.index >= 0),
  );
  return wanted;
}

/** With a checksum that fits, so that the memo itself is reached. */
function identityWith(bytes) {
  const values = { cluster: '', seed: '00'.repeat(32), progress: '', memo: bytes.toString('base64') };
  const text = JSON.stringify({ version: 2, ...values, checksum: crc32(Object.values(values).join()) });
  try {
    return decodeIdentity(text, undefined, 'It').memo;
  } catch (error) {
    assert.equal(error.code, 'STORAGE');
    return undefined;
  }
}

export function gatewayDecoders() {
  const plain = { client: 7, height: 300, messages: [Buffer.from('one')], proof: Buffer.alloc(40, 1) };
  const two = [Buffer.from('a'), Buffer.alloc(0)];
  const receipt = { ...plain, messages: two, results: two, delivery: '7:299', repeat: true };
  const burst = {
    number: 9,
    atMs: 1.8e12,
    receiptBytes: 500,
    keys: ['a', 'b'].map((name, index) => ({ key: parseKey(name), index })),
  };
  const note = burstKeysFormat.encode(burst);
  const memos = stored(memoFormat, { note, receipt }, { note, receipt: 'awaited' }, { note });
  const [open, guarded] = [undefined, TOKEN].map((token) => new Access('127.0.0.1', token, [PAGE]));
  return {
    'stored keys': stored(burstKeysFormat, burst, numberAlone(3)),
    'stored receipt': stored(storedReceiptFormat, receipt, plain),
    memo: memos,
    'identity with a memo': { samples: memos.samples, decode: identityWith },
    'Idempotency-Key': asked(parseKey, 'order-17', '"8e03978e-40d5"', 'k'.repeat(255)),
    'stream parameters': asked(
      stream,
      '/deliveries?from=12&follow=false&encoding=hex',
      '/deliveries?after=abababab-12-3',
    ),
    'Last-Event-ID': asked((id) => stream('/', { 'last-event-id': id }), 'abababab-99999999999999-30'),
    '--cors': asked(
      (text) => (assert.equal(parseOrigin(parseOrigin(text)), parseOrigin(text)) as unknown) ?? true,
      PAGE,
      'http://[::1]:80/',
    ),
    Origin: asked(
      (origin) =>
        open.checkPage({ headers: { origin } }) && ((assert.equal(origin, PAGE) as unknown) ?? true),
      PAGE,
    ),
    Host: asked(
      (host) => {
        open.checkPage({ headers: { host } });
        return (
          (assert.match(host, /^\[?(localhost|127(\.\d+){3}|[0:]+1(%.*)?)\]?(:\d+)?$/i) as unknown) ?? true
        );
      },
      'localhost:8080',
      '127.0.0.1:80',
      '[::1]:8080',
    ),
    Authorization: asked((authorization) => {
      guarded.checkToken({ headers: { authorization } });
      return (assert.ok(authorization.endsWith(` ${TOKEN}`)) as unknown) ?? true;
    }, `Bearer ${TOKEN}`),
  };
}
