/** Who may use a gateway: on loopback any program, elsewhere those with the token, and only the web pages named. */
import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { badInput } from '../../nodes/text.js';
import { hash } from '../../protocol/bytes.js';
import { hostOf, HttpError } from '../http/route.js';

/** The environment variable that may hold the token. */
export const TOKEN_VARIABLE = 'CHOPCHOP_GATEWAY_TOKEN';
const TOKEN_FORM = /^[!-~]{16,1024}$/;

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

function isLoopback(host: string): boolean {
  // The usual two first, since every request is checked.
  if (host === '127.0.0.1' || host.toLowerCase() === 'localhost') return true;
  return isIP(host) !== 0 && loopback.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
}

/** An origin as a browser spells it. */
export function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const origin = url && `${url.protocol}//${url.host}`;
  if (url?.host && !url.host.includes('*') && [origin, `${origin}/`].includes(url.href)) return origin!;
  throw badInput(
    `"${text}" is not an origin. Name each in full, with no path, as in https://app.example:8443.`,
  );
}

type Asking = Pick<IncomingMessage, 'headers'>;

/** The checks that come before any route. */
export class Access {
  private readonly origins: ReadonlySet<string>;
  /** Hashes have one length, so comparing them gives nothing away. */
  private readonly tokenHash: Buffer | undefined;

  constructor(host: string, token: string | undefined, origins: readonly string[]) {
    const makeOne = 'Make one with `openssl rand -hex 32`.';
    if (token === undefined && !isLoopback(host)) {
      throw badInput(
        `Other machines can reach ${host}, so the gateway needs a token. Give --token-file FILE, or set ${TOKEN_VARIABLE}. ${makeOne}`,
      );
    }
    if (token !== undefined && !TOKEN_FORM.test(token))
      throw badInput(`A token is 16 to 1,024 ASCII characters, with no space. ${makeOne}`);
    this.origins = new Set(origins.map(parseOrigin));
    this.tokenHash = token === undefined ? undefined : hash(Buffer.from(token));
  }

  /** The origin of the page that asks, if a page does. Throws unless that page is allowed. */
  checkPage(request: Asking): string | undefined {
    // A page can point a name of its own at loopback, and browsers say less of a request to 0.0.0.0.
    if (!this.tokenHash && !isLoopback(hostOf(request)))
      throw new HttpError(
        403,
        'Reach this gateway as localhost or by its loopback address, or give it a token.',
      );
    // An image or a script is fetched with no origin. `none` is an address that the user typed.
    const { origin, 'sec-fetch-site': site = 'none' } = request.headers;
    if (origin === undefined ? site === 'none' : this.origins.has(origin)) return origin;
    throw new HttpError(403, 'A web page may use this gateway only if --cors names its origin.');
  }

  /** Throws unless the request has the token, or none is needed. */
  checkToken({ headers }: Asking): void {
    if (!this.tokenHash) return;
    const [, given = ''] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
    if (timingSafeEqual(hash(Buffer.from(given)), this.tokenHash)) return;
    throw new HttpError(401, "Send the gateway's token as `Authorization: Bearer TOKEN`.", {
      'www-authenticate': 'Bearer',
    });
  }
}
