import type { OrderingBackend } from '../../actors/ordering/port.js';

/** A server that orders everything but some payloads, even when peers forward them. Wraps any backend. */
export function censor(
  backend: OrderingBackend,
  isCensored: (payload: Buffer) => boolean = () => true,
): OrderingBackend {
  return {
    name: backend.name,
    start: (runtime, ports) =>
      backend.start(runtime, {
        ...ports,
        isSettled: (payload) => isCensored(payload) || ports.isSettled(payload),
      }),
  };
}
