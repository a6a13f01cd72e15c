import { pino } from 'pino';
import type { Logger } from '../protocol/observability.js';

function readable(json: string): string {
  const { time, level, node, msg, ...fields } = JSON.parse(json) as Record<string, unknown>;
  const details = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  return `${String(time).slice(11, 23)} ${String(level).toUpperCase().padEnd(5)} ${node} ${msg}${details.join('')}\n`;
}

/** To standard error: JSON lines, or plain ones on a terminal. Stack traces only at the debug level. */
export function nodeLogger(node: string, level: string): Logger {
  const write = (line: string): void =>
    void process.stderr.write(process.stderr.isTTY ? readable(line) : line);
  return pino(
    {
      level,
      base: { node },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: (error: Error) => (level === 'debug' ? error.stack : undefined) },
    },
    { write },
  );
}
