import { loadBackend } from '../nodes/backend-module.js';
import { BACKENDS } from '../nodes/built-ins.js';
import { asError, ChopChopError } from '../protocol/errors.js';
import { serverAdversariesOf } from '../testing/adversaries/catalogue.js';
import { type Attack, type Role, ROLES, type Served, stagingOf } from '../testing/attack.js';
import { AttackPool } from './attack-pool.js';

const SIZES = [4, 7];
const [ADAPT_MS, MEASURE_MS] = [60_000, 15_000];
/** What an attack may cost beside the crash of the same nodes. */
const [LEAST_THROUGHPUT_SHARE, MOST_LATENCY_RATIO] = [0.5, 2];

export interface AttackBenchOptions {
  readonly ordering?: string;
  readonly servers?: number;
  /** Adversaries by name, or roles, or both as `role/name`. */
  readonly only?: readonly string[];
  readonly linkMs: number;
  readonly seed: number;
  readonly onProgress?: (done: number, total: number) => void;
}

export interface AttackRow extends Served {
  readonly ordering: string;
  readonly servers: number;
  readonly role: Role;
  /** As `role/name`. */
  readonly adversary: string;
  readonly throughputShare: number;
  readonly latencyRatio: number;
  readonly isWithinBounds: boolean;
}

function chooseAdversaries(
  only: readonly string[] | undefined,
  backend: string,
): { role: Role; adversary: string }[] {
  const catalogues = { ...ROLES, server: serverAdversariesOf(backend) };
  const all = (Object.keys(ROLES) as Role[]).flatMap((role) =>
    Object.keys(catalogues[role]).map((adversary) => ({
      role,
      adversary,
      names: [role, adversary, `${role}/${adversary}`],
    })),
  );
  const unknown = only?.find((name) => !all.some(({ names }) => names.includes(name)));
  if (unknown !== undefined) {
    const known = all.map(({ names }) => names[2]).join(', ');
    throw new ChopChopError(
      'BAD_INPUT',
      `There is no adversary called "${unknown}" for ${backend}. There are: ${known}.`,
    );
  }
  return all
    .filter(({ names }) => only?.some((name) => names.includes(name)) ?? true)
    .map(({ role, adversary }) => ({ role, adversary }));
}

/** Runs each adversary in the simulator, beside a run in which the same nodes have crashed. */
export async function benchAttacks(
  options: AttackBenchOptions,
): Promise<{ linkMs: number; seed: number; rows: AttackRow[] }> {
  const { linkMs, seed, onProgress } = options;
  const names = new Map<string, string>();
  for (const choice of options.ordering ? [options.ordering] : Object.keys(BACKENDS))
    names.set(choice, (await loadBackend(choice)).name);
  const attacks = [...names].flatMap(([ordering, name]) =>
    (options.servers ? [options.servers] : SIZES).flatMap((servers) =>
      chooseAdversaries(options.only, name).map((one) => ({
        ...one,
        ordering,
        servers,
        linkMs,
        seed,
        adaptMs: ADAPT_MS,
        measureMs: MEASURE_MS,
      })),
    ),
  );
  const pool = new AttackPool();
  const crashes = new Map<string, Promise<Served>>();
  let done = 0;

  async function compare(attack: Attack): Promise<AttackRow> {
    const { servers, role } = attack;
    const ordering = names.get(attack.ordering)!;
    const adversary = `${role}/${attack.adversary}`;
    const { isUndistilled } = stagingOf(attack);
    const key = `${ordering} ${servers} ${role} ${isUndistilled}`;
    if (!crashes.has(key))
      crashes.set(key, pool.run({ ...attack, adversary: undefined, staging: { isUndistilled } }));
    const [crashed, attacked] = await Promise.all([crashes.get(key)!, pool.run(attack)]).catch((cause) => {
      throw new Error(`${adversary} on ${servers} servers of ${ordering}: ${asError(cause).message}`, {
        cause,
      });
    });
    onProgress?.(++done, attacks.length);
    const throughputShare = attacked.messagesPerSecond / crashed.messagesPerSecond;
    const latencyRatio = attacked.medianMs / crashed.medianMs;
    const isWithinBounds = throughputShare >= LEAST_THROUGHPUT_SHARE && latencyRatio <= MOST_LATENCY_RATIO;
    return { ordering, servers, role, adversary, throughputShare, latencyRatio, isWithinBounds, ...attacked };
  }

  try {
    return { linkMs, seed, rows: await Promise.all(attacks.map(compare)) };
  } finally {
    pool.close();
  }
}
