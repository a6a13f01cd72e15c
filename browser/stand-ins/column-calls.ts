import type * as native from '../../protocol/column-calls.js';

/** A page has no kernel. */
export const columnCalls: typeof native.columnCalls = () => undefined;
