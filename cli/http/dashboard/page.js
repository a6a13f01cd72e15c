/* global document, fetch, setTimeout, atob, TextDecoder */
const POLL_MS = 500;
/** An empty board still needs room to draw on. */
const LEAST_BOARD_SIDE = 64;
const rates = new Array(120).fill(0);
const element = (id) => document.getElementById(id);
const get = async (path) => (await fetch(path)).json();
let previous;

// Only textContent, so that what users broadcast stays text.
function fill(id, rows) {
  element(id).replaceChildren();
  for (const { cells, style = '' } of rows) {
    const row = Object.assign(element(id).insertRow(), { className: style });
    for (const cell of cells) row.insertCell().textContent = cell ?? '';
  }
}

function readable(hex, app) {
  const bytes = Uint8Array.from(hex.match(/../g) ?? [], (byte) => parseInt(byte, 16));
  const text = new TextDecoder().decode(bytes, { stream: true });
  const isBinary =
    ['payments', 'auction', 'pixel-war'].includes(app) || /[\p{Cc}\ufffd]/u.test(text.replaceAll('\t', ''));
  return isBinary ? `0x${hex}` : text;
}

function showThroughput({ delivered, nowMs, clients }) {
  const rate =
    previous && nowMs > previous.nowMs
      ? (1000 * (delivered - previous.delivered)) / (nowMs - previous.nowMs)
      : 0;
  rates.push(Math.max(0, rate));
  rates.shift();
  const peak = Math.max(1, ...rates);
  element('rate').textContent = Math.round(rates.at(-1)).toLocaleString();
  element('totals').textContent =
    `Peak ${Math.round(Math.max(...rates)).toLocaleString()} · ${delivered.toLocaleString()} delivered since start · ${clients.toLocaleString()} clients`;
  element('chart').setAttribute(
    'points',
    ['0,40', ...rates.map((value, i) => `${i},${40 - (40 * value) / peak}`), '119,40'].join(' '),
  );
}

function showStanding(data) {
  const { ready, reason, cause, lag, checkpointHeight, stableCheckpointHeight } = data;
  const at = (height) => (height === undefined ? 'none yet' : `height ${height.toLocaleString()}`);
  element('not-ready').hidden = ready;
  element('not-ready').textContent = ready ? '' : `Not ready. ${cause}`;
  fill('standing', [
    { cells: ['Ready', ready ? 'yes' : `no: ${reason}`], style: ready ? '' : 'down' },
    { cells: ['Decisions to apply', lag.toLocaleString()] },
    { cells: ['Last checkpoint', at(checkpointHeight)] },
    { cells: ['Last stable checkpoint', at(stableCheckpointHeight)] },
  ]);
  fill(
    'brokers',
    data.brokers.map((address, index) => {
      const style = data.linkedBrokers.includes(index) ? 'linked' : 'unlinked';
      return { style, cells: [`broker-${index}`, style, address] };
    }),
  );
}

async function showBoard() {
  const { state } = await get('state');
  // A server that has diverged shows no state.
  if (!state) return;
  const { side, step, rgb } = state;
  await import('./paint.js');
  element('pixel-war').hidden = false;
  const [board, shown] = [element('board'), Math.max(side, LEAST_BOARD_SIDE)];
  const context = Object.assign(board, { width: shown, height: shown }).getContext('2d');
  board.dataset.step = step;
  if (side === 0) return;
  const [image, bytes] = [context.createImageData(side, side), atob(rgb)];
  image.data.fill(255);
  for (let i = 0; i < bytes.length; i++) image.data[i + Math.floor(i / 3)] = bytes.charCodeAt(i);
  context.putImageData(image, 0, 0);
}

async function poll() {
  try {
    const data = await get('dashboard/data');
    const name = data.index < 0 ? 'not a current server' : `server-${data.index}`;
    element('about').textContent = `${name} · ${data.ordering} · ${data.app} · view ${data.view}`;
    const diverged = data.servers.filter((server) => server.diverged).map(({ index }) => `server-${index}`);
    element('alarm').hidden = diverged.length === 0;
    element('alarm').textContent =
      `The application's state has diverged on ${diverged.join(', ')}. The digests below cover only the log.`;
    showThroughput(data);
    showStanding(data);
    fill(
      'servers',
      data.servers.map(({ index, up, height, digest, diverged }) => {
        const style = !up ? 'down' : diverged ? 'diverged' : index === data.leader ? 'leader' : 'up';
        const link =
          index === data.index ? 'itself' : data.linkedServers.includes(index) ? 'linked' : 'unlinked';
        return { style, cells: [`server-${index}`, style, link, height, digest?.slice(0, 12)] };
      }),
    );
    fill(
      'recent',
      data.recent.map(({ height, client, hex }) => ({ cells: [height, client, readable(hex, data.app)] })),
    );
    if (data.app === 'pixel-war' && data.delivered !== previous?.delivered) await showBoard();
    previous = data;
  } catch {
    element('about').textContent = 'This server does not answer, or is starting. Trying again…';
  }
  setTimeout(poll, POLL_MS);
}

poll();
