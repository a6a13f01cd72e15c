import type { Application } from '../actors/server/support/application.js';
import { EMPTY } from '../protocol/bytes.js';

/** What `bench change` moves the plain log to. Like the log, it has no state. */
export default function nextVersion(): Application {
  return { version: 2, apply() {}, snapshot: () => EMPTY, restore() {}, migrate: (snapshot) => snapshot };
}
