#!/usr/bin/env node
import { CommanderError } from 'commander';
import { asError, ChopChopError } from '../protocol/errors.js';
import { lackOfDescriptors } from '../transport/descriptors.js';
import { codeOf, explain, remedyFor } from '../transport/system-errors.js';
import { note, watchOutput } from './output.js';
import { endWithParent } from './parent.js';
import { program } from './program.js';

const [FAILED, WRONG_CALL] = [1, 2];
let hasFailed = false;

/** Waits for what was written, since pipes may be asynchronous. */
function exit(): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}

/** An error that is not ours may come from native code that cannot load, which explains it better. */
async function causeOf(thrown: unknown): Promise<Error> {
  if (thrown instanceof ChopChopError) return thrown;
  const lackNow = lackOfDescriptors();
  const cause = await import('../protocol/platform.js').then(() => asError(thrown), asError);
  // Without descriptors no library loads, on any platform, and Node may say that it is missing.
  const code = [lackNow, thrown, cause].map(codeOf).find((one) => one === 'EMFILE' || one === 'ENFILE');
  return code ? new Error(`Cannot go on (${explain(code)}): ${remedyFor(code)}.`) : cause;
}

/** Only the first failure is told: the others follow from it. */
async function fail(thrown: unknown): Promise<void> {
  if (hasFailed) return;
  hasFailed = true;
  if (thrown instanceof CommanderError) {
    process.exitCode = thrown.exitCode === 0 ? 0 : WRONG_CALL;
    return exit();
  }
  process.exitCode = thrown instanceof ChopChopError && thrown.code === 'BAD_INPUT' ? WRONG_CALL : FAILED;
  const { message, name } = await causeOf(thrown);
  note(`chopchop: ${(message || name).replace(/\s*\n\s*/g, ' ')}`);
  exit();
}

process.on('uncaughtException', fail);
watchOutput(fail);
if (['server', 'broker'].includes(process.argv[2])) endWithParent();
program()
  .parseAsync()
  .then(() => hasFailed || exit(), fail);
