import { z } from 'zod';
import type { Application } from '../actors/server/support/application.js';
import { parseSettings } from './accounts.js';
import {
  checked,
  encodeOperation,
  OPERATION_BYTES,
  packSnapshot,
  parameter,
  unpackSnapshot,
  viewOf,
} from './operation.js';
import { CODE, codesOf } from './outcome.js';

export const BOARD_SIDE = 2048;
const MAX_COLOUR = 0xffffff;
const MAX_PICTURE_SIDE = 512;

/** `colour` is 0xRRGGBB. */
export function encodePaint({ x, y, colour }: { x: number; y: number; colour: number }): Uint8Array {
  const place = checked('x', x, BOARD_SIDE - 1) + 2 ** 16 * checked('y', y, BOARD_SIDE - 1);
  return encodeOperation(place, checked('colour', colour, MAX_COLOUR));
}

/** A black board, on which the last to paint a pixel wins. */
export function pixelWar(settings: object = {}): Application {
  parseSettings(z.strictObject({}), settings);
  const board = Buffer.alloc(3 * BOARD_SIDE * BOARD_SIDE);
  /** Everything painted lies in the square of this side at the top left. */
  let paintedSide = 0;

  /** The painted square, with every `step`-th pixel, as base64 RGB rows. */
  function picture(): object {
    const step = Math.max(1, Math.ceil(paintedSide / MAX_PICTURE_SIDE));
    const side = Math.ceil(paintedSide / step);
    const rgb = Buffer.alloc(3 * side * side);
    for (let y = 0, to = 0; y < paintedSide; y += step) {
      for (let x = 0; x < paintedSide; x += step) {
        for (let channel = 0; channel < 3; channel++) rgb[to++] = board[3 * (y * BOARD_SIDE + x) + channel];
      }
    }
    return { side, step, rgb: rgb.toString('base64') };
  }

  return {
    apply(batch, _, context) {
      const codes = codesOf(batch, context);
      const [{ count, offsets }, view] = [batch, viewOf(batch)];
      let furthest = paintedSide - 1;
      for (let i = 0; i < count; i++) {
        if (offsets[i + 1] - offsets[i] !== OPERATION_BYTES) {
          codes[i] = CODE.malformed;
          continue;
        }
        const x = view.getUint16(offsets[i], true);
        const y = view.getUint16(offsets[i] + 2, true);
        const colour = view.getInt32(offsets[i] + 4, true);
        if (x >= BOARD_SIDE || y >= BOARD_SIDE || colour >>> 24 !== 0) {
          codes[i] = colour >>> 24 === 0 ? CODE['off-the-board'] : CODE.malformed;
          continue;
        }
        const at = 3 * (y * BOARD_SIDE + x);
        board[at] = colour >> 16;
        board[at + 1] = colour >> 8;
        board[at + 2] = colour;
        if (x > furthest || y > furthest) furthest = Math.max(x, y);
      }
      paintedSide = furthest + 1;
    },
    snapshot: () => packSnapshot(paintedSide, board.subarray(0, 3 * paintedSide * BOARD_SIDE)),
    restore(snapshot) {
      const { count, tables } = unpackSnapshot(snapshot);
      paintedSide = count;
      board.fill(0, tables.copy(board));
    },
    query(parameters) {
      if (Object.keys(parameters).length === 0) return picture();
      const [x, y] = ['x', 'y'].map((name) => parameter(parameters, name, BOARD_SIDE - 1));
      const at = 3 * (y * BOARD_SIDE + x);
      return { x, y, colour: board.toString('hex', at, at + 3) };
    },
  };
}
