#!/usr/bin/env node
import { CommanderError } from 'commander';
import { asError, ChopChopError } from '../protocol/errors.js';
import { program } from './program.js';

const [FAILED, WRONG_CALL] = [1, 2];

/** Waits for what was written, since pipes may be asynchronous. */
function exit(code: number): void {
  process.exitCode = code;
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}

function fail(thrown: unknown): void {
  if (thrown instanceof CommanderError) return exit(thrown.exitCode === 0 ? 0 : WRONG_CALL);
  process.stderr.write(`chopchop: ${asError(thrown).message.replace(/\s*\n\s*/g, ' ')}\n`);
  exit(thrown instanceof ChopChopError && thrown.code === 'BAD_INPUT' ? WRONG_CALL : FAILED);
}

process.on('uncaughtException', fail);
// Whoever reads the logs may go away; the node must not.
process.stderr.on('error', () => {});
program()
  .parseAsync()
  .then(() => exit(Number(process.exitCode ?? 0)), fail);
