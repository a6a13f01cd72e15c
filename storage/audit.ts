/** Run as a child process, since a damaged page can crash whoever reads it. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Database, DATABASE_FILE } from './database.js';

/** In a larger file, values are checked only as they are read, so that a start stays quick. */
const FULL_AUDIT_BYTES = 256 * 2 ** 20;

const folder = process.argv[2];
const database = new Database(folder);
database.audit(statSync(join(folder, DATABASE_FILE)).size <= FULL_AUDIT_BYTES);
await database.close();
