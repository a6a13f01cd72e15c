/** Calls a gateway, and holds every answer to the OpenAPI file. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request, type RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import { Ajv2020 } from 'ajv/dist/2020.js';
import description from '../../cli/gateway/openapi.json' with { type: 'json' };

const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(description, 'api');
const pointer = (...steps) => steps.map((step) => `/${step.replaceAll('/', '~1')}`).join('');
const at = (path) =>
  path
    .split('/')
    .slice(1)
    .reduce((part, step) => part?.[step.replaceAll('~1', '/')], description);

/** Each is `METHOD PATH STATUS TYPE`. */
export const seen = new Set();

export const operations = Object.entries(description.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), operation })),
);

function responseOf(method, path, status) {
  const own = pointer('paths', path, method.toLowerCase(), 'responses', `${status}`);
  assert.ok(at(own), `${method} ${path} gave ${status}, which is not described.`);
  return at(own).$ref?.slice(1) ?? own;
}

export const described = operations.flatMap(({ path, method, operation }) =>
  Object.keys(operation.responses).flatMap((status) =>
    Object.keys(at(responseOf(method, path, status)).content).map(
      (type) => `${method} ${path} ${status} ${type}`,
    ),
  ),
);

const linesOf = (body) => body.split('\n').filter(Boolean);
const VALUES = {
  'application/json': (body) => [JSON.parse(body)],
  'application/x-ndjson': (body) => linesOf(body).map((line) => JSON.parse(line)),
  'text/event-stream': (body) => Array.from(body.matchAll(/^data: (.*)/gm), ([, data]) => JSON.parse(data)),
  'text/plain': (body) => [body],
};

function check(method, path, { statusCode: status, headers }, body) {
  const type = headers['content-type']?.split(';')[0];
  const values = VALUES[type]?.(body) ?? [];
  if (!operations.some((one) => one.path === path && one.method === method)) return values;
  const response = responseOf(method, path, status);
  const validate = ajv.getSchema(`api#${response}${pointer('content', type, 'schema')}`);
  for (const value of values) assert.ok(validate(value), `${body}: ${ajv.errorsText(validate.errors)}`);
  for (const [name, header] of Object.entries<{ required?: boolean }>(at(response).headers ?? {}))
    assert.ok(!header.required || headers[name.toLowerCase()], `${name} is missing.`);
  seen.add(`${method} ${path} ${status} ${type}`);
  return values;
}

type Options = RequestOptions & { body?: string | Buffer };

/** Resolves with the response as soon as it begins. */
export async function open({ url }, target, { body = undefined, ...options }: Options = {}) {
  const method = options.method ?? (body === undefined ? 'GET' : 'POST');
  const [response] = await once(
    request(new URL(target, url), { agent: false, ...options, method }).end(body),
    'response',
  );
  return Object.assign(response, { asked: method });
}

export async function ask(gateway, target, options = {}) {
  const response = await open(gateway, target, options);
  const body = await text(response);
  const values = check(response.asked, target.split('?')[0], response, body);
  return { status: response.statusCode, headers: response.headers, body, values, json: values[0] };
}

export const post = (gateway, body, key = undefined, target = '/broadcast') =>
  ask(gateway, target, { body, headers: key === undefined ? {} : { 'idempotency-key': key } });
