import { badInput, readChunks, readLines } from '../nodes/text.js';

/** The paper's regions, with latitude and longitude. The first 14 hold its servers. */
const PLACES: Readonly<Record<string, readonly [number, number]>> = {
  'af-south-1': [-33.9, 18.4],
  'sa-east-1': [-23.5, -46.6],
  'me-south-1': [26.1, 50.6],
  'ca-central-1': [45.5, -73.6],
  'eu-central-1': [50.1, 8.7],
  'us-east-1': [39.0, -77.5],
  'us-west-1': [37.4, -122.0],
  'eu-north-1': [59.3, 18.1],
  'us-east-2': [40.0, -83.0],
  'eu-south-1': [45.5, 9.2],
  'us-west-2': [45.8, -119.7],
  'eu-west-1': [53.3, -6.3],
  'eu-west-2': [51.5, -0.1],
  'eu-west-3': [48.9, 2.4],
  'ap-northeast-1': [35.7, 139.7],
  'ap-southeast-2': [-33.9, 151.2],
};
export const REGIONS = Object.keys(PLACES);

const EARTH_RADIUS_KM = 6371;
const FIBRE_KM_PER_MS = 200;
/** Cables do not follow great circles. */
const DETOUR = 1.6;
const LOCAL_ROUND_TRIP_MS = 2;
const MAX_LINE_BYTES = 64 * 1024;

export type RoundTrips = (from: string, to: string) => number;

export const greatCircleRoundTrips: RoundTrips = (from, to) => {
  const [[lat1, lon1], [lat2, lon2]] = [from, to].map((region) =>
    PLACES[region].map((degrees) => (degrees * Math.PI) / 180),
  );
  const cosine = Math.sin(lat1) * Math.sin(lat2) + Math.cos(lat1) * Math.cos(lat2) * Math.cos(lon1 - lon2);
  return (
    LOCAL_ROUND_TRIP_MS + (2 * DETOUR * EARTH_RADIUS_KM * Math.acos(Math.min(1, cosine))) / FIBRE_KM_PER_MS
  );
};

/** A table of milliseconds: a header that names the regions, and a row that starts with each. */
export async function readRoundTrips(file: string): Promise<RoundTrips> {
  const rows = new Map<string, { number: number; cells: string[] }>();
  let header: string[] | undefined;
  for await (const { number, text } of readLines(readChunks(file), file, MAX_LINE_BYTES)) {
    const separator = [';', '\t'].find((candidate) => text.includes(candidate)) ?? ',';
    const cells = (
      text.match(new RegExp(`(?<=^|${separator})\\s*("[^"]*"|[^${separator}]*)`, 'g')) ?? []
    ).map((cell) => cell.replaceAll('"', '').trim());
    if (header) rows.set(cells[0], { number, cells });
    else if (REGIONS.every((region) => cells.includes(region))) header = cells;
  }
  if (!header) throw badInput(`${file} has no header that names all of ${REGIONS.join(', ')}.`);
  const roundTrips: RoundTrips = (from, to) => {
    const row = rows.get(from);
    if (!row) throw badInput(`${file} has no row for ${from}.`);
    const cell = row.cells.length === header.length ? row.cells[header.indexOf(to)] : '';
    if (!/^\d+(\.\d+)?$/.test(cell))
      throw badInput(`${file}, line ${row.number}: give the time to ${to} as milliseconds, such as 12.5.`);
    return Number(cell);
  };
  for (const from of REGIONS) for (const to of REGIONS) roundTrips(from, to);
  return roundTrips;
}
