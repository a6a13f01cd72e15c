import type { ServerResponse } from 'node:http';

export type Route = (
  query: Readonly<Record<string, string>>,
  response: ServerResponse,
) => void | Promise<void>;

export function reply(response: ServerResponse, type: string, body: string | Buffer, status = 200): void {
  response.writeHead(status, { 'content-type': `${type}; charset=utf-8` }).end(body);
}

export function replyJson(response: ServerResponse, value: unknown, status = 200): void {
  reply(response, 'application/json', `${JSON.stringify(value)}\n`, status);
}
