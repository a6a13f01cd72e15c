import { LIMITS } from '../../../protocol/limits.js';
import type { Payloads } from '../support/payloads.js';

export interface Request {
  readonly key: string;
  readonly payload: Buffer;
  readonly subject?: string;
}

interface Lane {
  readonly requests: Set<Request>;
  bytes: number;
}

export function payloadsOf(requests: readonly Request[]): Payloads {
  return requests.map(({ payload }) => payload);
}

/** The requests that wait to be ordered, in one bounded lane per source. A request may stand in several. */
export class RequestPool {
  private readonly entries = new Map<string, { request: Request; sources: string[] }>();
  private readonly lanes = new Map<string, Lane>();
  private readonly bySubject = new Map<string, Request>();
  private turn = 0;

  constructor(private readonly isDone: (request: Request) => boolean) {}

  get size(): number {
    return this.entries.size;
  }

  has(key: string): boolean {
    return this.entries.has(key);
  }

  about(subject: string | undefined): Request | undefined {
    return subject === undefined ? undefined : this.bySubject.get(subject);
  }

  hasRoom(source: string, { key, payload }: Request): boolean {
    const lane = this.lanes.get(source);
    if (!lane || this.entries.get(key)?.sources.includes(source)) return true;
    return (
      lane.requests.size < LIMITS.pendingPayloadsPerSource &&
      lane.bytes + payload.length <= LIMITS.pendingBytesPerSource
    );
  }

  add(source: string, request: Request): void {
    const entry = this.entries.get(request.key) ?? { request, sources: [] };
    if (entry.sources.includes(source)) return;
    const lane = this.lanes.get(source) ?? { requests: new Set(), bytes: 0 };
    entry.sources.push(source);
    lane.requests.add(entry.request);
    lane.bytes += request.payload.length;
    this.entries.set(request.key, entry);
    this.lanes.set(source, lane);
    if (request.subject !== undefined) this.bySubject.set(request.subject, entry.request);
  }

  remove(key: string): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    this.entries.delete(key);
    if (entry.request.subject !== undefined) this.bySubject.delete(entry.request.subject);
    for (const source of entry.sources) {
      const lane = this.lanes.get(source)!;
      lane.requests.delete(entry.request);
      lane.bytes -= entry.request.payload.length;
      if (lane.requests.size === 0) this.lanes.delete(source);
    }
  }

  /** Also drops the request if it is done, since the owner does not say when one settles. */
  isWaiting(request: Request): boolean {
    if (this.has(request.key) && this.isDone(request)) this.remove(request.key);
    return this.has(request.key);
  }

  /** As many as one proposal holds: the oldest of each source in turn. They stay until they are decided. */
  select(excludedKeys?: ReadonlySet<string>): Request[] {
    const lanes = [...this.lanes.values()].map((lane) => lane.requests.values());
    const first = this.turn++ % Math.max(lanes.length, 1);
    const queue = [...lanes.slice(first), ...lanes.slice(0, first)];
    const chosen = new Set<Request>();
    let bytes = 0;
    for (const lane of queue) {
      const { done, value: request } = lane.next();
      if (done) continue;
      queue.push(lane);
      if (chosen.has(request) || excludedKeys?.has(request.key) || !this.isWaiting(request)) continue;
      bytes += request.payload.length;
      if (bytes > LIMITS.proposalBytes || chosen.size === LIMITS.proposalPayloads) break;
      chosen.add(request);
    }
    return [...chosen];
  }
}
