/**
 * Run as a child process, since a damaged page can crash whoever reads it. It prints a line before it touches the
 * database, and another with what it met, if that was an error.
 */
import { statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { asError } from '../protocol/errors.js';
import { Database, DATABASE_FILE } from './database.js';

/** In a larger file, values are checked only as they are read, so that a start stays quick. */
const FULL_AUDIT_BYTES = 256 * 2 ** 20;
const STDOUT = 1;

const folder = process.argv[2];
writeSync(STDOUT, 'reading\n');
try {
  const database = new Database(folder);
  database.audit(statSync(join(folder, DATABASE_FILE)).size <= FULL_AUDIT_BYTES);
  await database.close();
} catch (thrown) {
  const { message, code }: NodeJS.ErrnoException = asError(thrown);
  writeSync(STDOUT, JSON.stringify({ message, code }));
  process.exit(1);
}
