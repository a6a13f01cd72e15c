/** Writes, reads and checks long values. Node closes its descriptor when the thread ends. */
import { serve } from '../protocol/threads/thread.js';
import { type Place, readValue, ValueWriter } from './value-file.js';

export type DiskRequest = { readonly file: string } & (
  { readonly write: readonly { place: Place; value: Buffer }[] } | { readonly read: Place }
);

let writer: ValueWriter | undefined;

serve('disk', (request: DiskRequest): Buffer | undefined =>
  'read' in request
    ? readValue(request.file, request.read)
    : void (writer ??= new ValueWriter(request.file)).write(request.write),
);
