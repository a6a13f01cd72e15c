import { asBuffer, lowerBound } from '../../../protocol/bytes.js';
import { KEY_PAGE_ROWS } from '../../../protocol/key-sum.js';
import { PagedTable } from './paged-table.js';

/** Rows of words that can be read as they were at one moment, while they go on changing. */
export class UndoTable extends PagedTable {
  /** While frozen: the rows as they were before each later change, oldest first. */
  private undo: { ids: Uint32Array; rows: Int32Array }[] | undefined;

  constructor(private readonly rowWords: number) {
    super(4 * rowWords);
  }

  /** The pages, for changing these rows and no others. */
  open(ids: Uint32Array): Int32Array[] {
    const pages = this.pages.map((page) => new Int32Array(page.buffer));
    this.undo?.push({ ids, rows: this.gather(pages, ids) });
    return pages;
  }

  /** From now until `thaw`, `frozenRows` shows the table as it is now. Nothing is copied up front. */
  freeze(): void {
    this.undo = [];
  }

  thaw(): void {
    this.undo = undefined;
  }

  frozenRows(first: number, count: number): Buffer {
    const { rowWords } = this;
    const chunk = new Int32Array(count * rowWords);
    this.rows(first, count).copy(asBuffer(chunk));
    for (const { ids, rows } of this.undo!.toReversed()) {
      for (let i = lowerBound(ids, first); i < ids.length && ids[i] < first + count; i++) {
        for (let w = 0; w < rowWords; w++) chunk[(ids[i] - first) * rowWords + w] = rows[i * rowWords + w];
      }
    }
    return asBuffer(chunk);
  }

  private gather(pages: Int32Array[], ids: Uint32Array): Int32Array {
    const { rowWords } = this;
    const rows = new Int32Array(ids.length * rowWords);
    for (let i = 0; i < ids.length; i++) {
      const page = pages[(ids[i] / KEY_PAGE_ROWS) | 0];
      const row = (ids[i] & (KEY_PAGE_ROWS - 1)) * rowWords;
      for (let w = 0; w < rowWords; w++) rows[i * rowWords + w] = page[row + w];
    }
    return rows;
  }
}
