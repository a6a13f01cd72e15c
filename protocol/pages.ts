import { KEY_PAGE_ROWS } from './key-sum.js';

/** A view of consecutive rows of a paged table, which must lie in one page. */
export function rowsOf(pages: readonly Buffer[], rowBytes: number, first: number, count = 1): Buffer {
  const start = (first % KEY_PAGE_ROWS) * rowBytes;
  return pages[Math.floor(first / KEY_PAGE_ROWS)].subarray(start, start + count * rowBytes);
}
