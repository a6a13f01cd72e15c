/**
 * How bytes cross threads without a copy. A request lends its long arrays by address, and the asking thread holds
 * on to them until the answer comes. An answer hands its long arrays over. A SharedArrayBuffer would do for neither:
 * it is freed only once every thread that saw it has collected its garbage, and gives no thread a reason to.
 */
import { asBuffer } from '../bytes.js';
import { systemCalls } from '../kernel.js';

/** Below this a copy is cheaper. */
const LEAST_LONG_BYTES = 4096;

interface LoanCalls {
  addressOf(view: ArrayBufferView): number | undefined;
  borrow(address: number, length: number): ArrayBuffer;
  giveBack(memory: ArrayBuffer): void;
}

interface Loan {
  readonly lentAt: number;
  readonly byteLength: number;
  readonly isWords: boolean;
}

type View = Uint8Array | Uint32Array;

let kernel: { calls: LoanCalls | undefined } | undefined;
const calls = (): LoanCalls | undefined => (kernel ??= { calls: systemCalls<LoanCalls>('addressOf') }).calls;

/** The same plain data, with each array of bytes or words and each loan replaced. */
function mapViews(value: unknown, replace: (view: View | Loan) => unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array || value instanceof Uint32Array || 'lentAt' in value)
    return replace(value as View | Loan);
  if (ArrayBuffer.isView(value)) return value;
  if (Array.isArray(value)) return value.map((item) => mapViews(item, replace));
  const mapped: Record<string, unknown> = {};
  for (const key in value) mapped[key] = mapViews((value as Record<string, unknown>)[key], replace);
  return mapped;
}

const isShared = (view: View): boolean => view.buffer instanceof SharedArrayBuffer;
const isWhole = (view: View): boolean => view.byteLength === view.buffer.byteLength;

/** Posting a view would copy all the memory around it too. */
function alone(view: View): View {
  if (isShared(view) || isWhole(view)) return view;
  return view instanceof Uint32Array ? new Uint32Array(view) : new Uint8Array(view);
}

/** Crossing threads turns a Buffer into a plain Uint8Array. */
const revived = (view: View): View => (view instanceof Uint8Array ? asBuffer(view) : view);

/** A request, ready to be posted. `lent` must be kept, unchanged, until the other thread has answered or ended. */
export function lend(request: unknown): { message: unknown; lent: unknown[] } {
  const lent: unknown[] = [];
  const message = mapViews(request, (given) => {
    const view = given as View;
    const lentAt = view.byteLength >= LEAST_LONG_BYTES && !isShared(view) && calls()?.addressOf(view);
    if (!lentAt) return alone(view);
    lent.push(view);
    return { lentAt, byteLength: view.byteLength, isWords: view instanceof Uint32Array } satisfies Loan;
  });
  return { message, lent };
}

/** A request as it was made. What it has on loan is noted in `borrowed`. */
export function borrow(message: unknown, borrowed: ArrayBuffer[]): unknown {
  return mapViews(message, (view) => {
    if (!('lentAt' in view)) return revived(view);
    const memory = calls()!.borrow(view.lentAt, view.byteLength);
    borrowed.push(memory);
    return view.isWords ? new Uint32Array(memory) : Buffer.from(memory);
  });
}

/** Whatever still refers to this memory finds it empty. */
export function giveBack(borrowed: readonly ArrayBuffer[]): void {
  for (const memory of borrowed) calls()!.giveBack(memory);
}

/** An answer, ready to be posted. This thread loses each long array that has its memory to itself. */
export function handOver(
  answer: unknown,
  borrowed: readonly ArrayBuffer[],
): { message: unknown; transfer: ArrayBuffer[] } {
  const transfer = new Set<ArrayBuffer>();
  const message = mapViews(answer, (given) => {
    const view = alone(given as View);
    const memory = view.buffer as ArrayBuffer;
    if (view.byteLength >= LEAST_LONG_BYTES && !isShared(view) && !borrowed.includes(memory))
      transfer.add(memory);
    return view;
  });
  return { message, transfer: [...transfer] };
}

export function takeOver(message: unknown): unknown {
  return mapViews(message, (view) => revived(view as View));
}
