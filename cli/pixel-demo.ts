import { encodePaint } from '../apps/index.js';

const SIDE = 192;
const PAINTERS = 32;

function blend(from: number, to: number, share: number): number {
  const channel = (shift: number): number =>
    Math.round(((from >> shift) & 255) * (1 - share) + ((to >> shift) & 255) * share) << shift;
  return channel(16) | channel(8) | channel(0);
}

/** A sunset over mountains and a lake; `u` and `v` run from 0 to 1. */
function colourAt(u: number, v: number): number {
  const shore = 0.68;
  if (v > shore)
    return blend(colourAt(u + 0.012 * Math.sin(v * 150), shore - 1.4 * (v - shore)), 0x10204a, 0.4);
  if (v > 0.6 + 0.04 * Math.sin(u * 9 + 2) + 0.015 * Math.sin(u * 31)) return 0x1d1235;
  if (v > 0.56 - 0.16 * Math.abs(Math.sin(u * 4.5 + 0.5)) + 0.01 * Math.sin(u * 47)) return 0x4a2560;
  if (Math.hypot(u - 0.58, v - 0.42) < 0.15) return blend(0xfff2a8, 0xff8a3c, (v - 0.27) / 0.3);
  return blend(0x1b1f5c, 0xff6f59, Math.min(1, v / 0.55));
}

/** Each painter's messages: every 32nd pixel of one picture. */
export function paintings(): Uint8Array[][] {
  const messages = Array.from({ length: PAINTERS }, (): Uint8Array[] => []);
  for (let pixel = 0; pixel < SIDE * SIDE; pixel++) {
    const [x, y] = [pixel % SIDE, Math.floor(pixel / SIDE)];
    messages[(x + 5 * y) % PAINTERS].push(encodePaint({ x, y, colour: colourAt(x / SIDE, y / SIDE) }));
  }
  return messages;
}
