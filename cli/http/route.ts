import type { IncomingMessage, ServerResponse } from 'node:http';
import { asError, ChopChopError, type ErrorCode } from '../../protocol/errors.js';

export type Query = Readonly<Record<string, string>>;

export type Route = (query: Query, response: ServerResponse) => void | Promise<void>;

const STATUS_OF: Partial<Record<ErrorCode, number>> = {
  BAD_INPUT: 400,
  PRUNED: 410,
  LIMIT: 503,
  UNAVAILABLE: 503,
  ABORTED: 503,
  STOPPED: 503,
};

/** A refusal with a status of its own. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Readonly<Record<string, string | number>> = {},
  ) {
    super(message);
  }
}

/** The status that an error is answered with. */
export function statusOf(error: unknown): number {
  if (error instanceof HttpError) return error.status;
  return (error instanceof ChopChopError && STATUS_OF[error.code]) || 500;
}

/** A request's path, and its parameters. */
export function targetOf({ url = '' }: Pick<IncomingMessage, 'url'>): { path: string; query: Query } {
  const [, path, search] = /^([^?]*)(.*)$/s.exec(url)!;
  return { path, query: search ? Object.fromEntries(new URLSearchParams(search)) : {} };
}

/** The name or address by which the caller came, without its port. */
export function hostOf({ headers }: Pick<IncomingMessage, 'headers'>): string {
  return (headers.host ?? 'localhost').replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
}

export function reply(response: ServerResponse, type: string, body: string | Buffer, status = 200): void {
  response.writeHead(status, { 'content-type': `${type}; charset=utf-8` }).end(body);
}

export function replyJson(response: ServerResponse, value: unknown, status = 200): void {
  reply(response, 'application/json', `${JSON.stringify(value)}\n`, status);
}

/** Answers with Prometheus text. */
export function replyMetrics(response: ServerResponse, text: string): void {
  reply(response, 'text/plain; version=0.0.4', text);
}

/** Answers with an error's status and message, and any further fields. */
export function refuse(response: ServerResponse, error: unknown, fields: object = {}): void {
  // A stream that is cut off, rather than ended, tells its reader to ask again.
  if (response.headersSent) return void response.destroy();
  const body = `${JSON.stringify({ error: asError(error).message, ...fields })}\n`;
  response.writeHead(statusOf(error), {
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(body),
    ...(error instanceof HttpError && error.headers),
  });
  if (response.req.complete) return void response.end(body);
  // Were the connection closed now, a caller that is still sending would see a reset, and not the answer.
  response.write(body);
  response.req.once('end', () => response.end()).resume();
}
