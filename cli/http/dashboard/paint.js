/* global document, fetch */
// A visitor paints as a client of their own: the keys stay in this browser, and each receipt is checked here.
import { connect } from './chopchop.js';

const [BOARD_SIDE, BRUSH_SIDE, MOST_TABS] = [2048, 3, 4];
const [board, colour, status] = ['board', 'colour', 'painter'].map((id) => document.getElementById(id));
let connecting;
let last;
let [sent, delivered] = [0, 0];

/** An identity serves one tab at a time, so a further tab takes the next. */
async function signUp() {
  status.textContent = 'Signing up…';
  const membership = await (await fetch('dashboard/cluster.json')).text();
  const ignore = () => {};
  const log = { debug: ignore, info: ignore, error: ignore, warn: (_, text) => (status.textContent = text) };
  for (let tab = 1; tab <= MOST_TABS; tab++) {
    try {
      return await connect({ membership, log, identity: `painter-${tab}` });
    } catch (error) {
      if (error.code !== 'IN_USE') break;
    }
  }
  // There are too many tabs, or this page may not keep an identity.
  return connect({ membership, log, identity: null });
}

function operation(x, y) {
  const view = new DataView(new ArrayBuffer(8));
  view.setUint16(0, x, true);
  view.setUint16(2, y, true);
  view.setUint32(4, parseInt(colour.value.slice(1), 16), true);
  return new Uint8Array(view.buffer);
}

async function send(messages) {
  sent += messages.length;
  try {
    const client = await (connecting ??= signUp());
    const receipts = await Promise.all(messages.map((message) => client.broadcast(message)));
    delivered += messages.length;
    status.textContent = `You are client ${client.id}. ${delivered} of your ${sent} pixels have receipts, up to height ${receipts.at(-1).height}.`;
  } catch (error) {
    status.textContent = error.message;
    if (error.code !== 'LIMIT') connecting = undefined;
  }
}

/** Brushes from the last place to the pointer's. It shows at once, until the servers' board replaces it. */
function stroke({ offsetX, offsetY }) {
  const [scale, step] = [board.width / board.clientWidth, Number(board.dataset.step)];
  const to = [offsetX, offsetY].map((offset) => offset * scale);
  const from = last ?? to;
  const length = Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1]));
  const context = Object.assign(board.getContext('2d'), { fillStyle: colour.value });
  const messages = new Map();
  for (let i = 0; i <= length; i++) {
    const [left, top] = from.map(
      (start, axis) => Math.floor(start + ((to[axis] - start) * i) / (length || 1)) - 1,
    );
    for (let y = Math.max(0, top); y < Math.min(board.height, top + BRUSH_SIDE); y++) {
      for (let x = Math.max(0, left); x < Math.min(board.width, left + BRUSH_SIDE); x++) {
        context.fillRect(x, y, 1, 1);
        messages.set(y * BOARD_SIDE + x, operation(x * step, y * step));
      }
    }
  }
  last = to;
  if (messages.size > 0) send([...messages.values()]);
}

board.addEventListener('pointerdown', (event) => {
  if (event.button !== 0) return;
  board.setPointerCapture(event.pointerId);
  stroke(event);
});
board.addEventListener('pointermove', (event) => last && stroke(event));
board.addEventListener('lostpointercapture', () => (last = undefined));
