import { adviseHugePages, KEY_PAGE_ROWS } from '../../../protocol/key-sum.js';
import { rowsOf } from '../../../protocol/pages.js';

const FIRST_PAGE_ROWS = 1024;
const FIRST_PAGE_GROWTH = 32;

/**
 * Fixed-size rows in shared memory, which worker threads read in place. Only the first page is ever
 * copied, while it is small; the system commits the rest of a page as it is written.
 */
export class PagedTable {
  pages: readonly Buffer[] = [];

  constructor(readonly rowBytes: number) {}

  reserve(rows: number): void {
    let firstRows = FIRST_PAGE_ROWS;
    while (firstRows < Math.min(rows, KEY_PAGE_ROWS)) firstRows *= FIRST_PAGE_GROWTH;
    if ((this.pages[0]?.length ?? 0) < firstRows * this.rowBytes) {
      const first = this.page(firstRows);
      this.pages[0]?.copy(first);
      this.pages = [first];
    }
    while (this.pages.length * KEY_PAGE_ROWS < rows) this.pages = [...this.pages, this.page(KEY_PAGE_ROWS)];
  }

  /** A view of consecutive rows, which must lie in one page. */
  rows(first: number, count = 1): Buffer {
    return rowsOf(this.pages, this.rowBytes, first, count);
  }

  parts(first: number, count: number): Buffer[] {
    return [this.rows(first, count)];
  }

  private page(rows: number): Buffer {
    const page = Buffer.from(new SharedArrayBuffer(rows * this.rowBytes));
    if (rows === KEY_PAGE_ROWS) adviseHugePages(page);
    return page;
  }
}
