import { isTpp } from '../../src/domain/client.ts';
import type { AdapterSource } from '../../src/storage/adapter.ts';
import type { Store } from '../../src/storage/contract.ts';
import { FORMAT, otherFormat } from '../../src/storage/failures.ts';
import { HASHED } from '../../src/storage/model-adapter.ts';
import type { PostgresServer } from '../postgres/connection.ts';
import type { RedisServer } from '../redis/connection.ts';
import { type OldStore, UNDER_WAY } from './format-1.ts';
import { oldPostgres } from './postgres-1.ts';
import { oldRedis } from './redis-1.ts';
import {
  copyOwnRecords,
  hashTokens,
  type Move,
  moveClients,
  moveHistory,
  moveStatuses,
  wasAdapter,
  wasWrapped,
} from './steps.ts';
import { Wrappers } from './wrappers.ts';

interface Migration {
  readonly store: Store;
  /** The provider's adapter. Absent where the bank's module does not say. */
  readonly source: AdapterSource | undefined;
  readonly isProduction?: boolean;
  readonly dryRun?: boolean;
  /** Hears how far a step has come. */
  onProgress?(doing: string, count: number): void;
}

export interface Report {
  /** The stores that had format 1. */
  stores: string[];
  applications: number;
  suspensions: number;
  tokens: number;
  /** Whether tokens were copied and not moved, as they may be another adapter's. */
  hasCopied: boolean;
  /** The clients that a wrapper could not read. */
  unread: string[];
}

/** One of our stores, and the provider's models that it serves. */
interface Place {
  readonly old: OldStore;
  readonly models: Set<string>;
  format?: string;
}

const isOld = ({ format }: Place): boolean => format === '1' || format === String(UNDER_WAY);

/** The store comes first. Adapters on one connection and one prefix or schema are one place. */
function placesOf(store: Store, served: Map<Store, Set<string>>): Place[] {
  const found: (Place & { driver: object })[] = [];
  for (const each of new Set([store, ...served.keys()])) {
    const server = each.server as RedisServer | PostgresServer | undefined;
    if (!server) continue;
    const [old, driver] =
      server.system === 'Redis'
        ? [oldRedis(each, server), server.connection.link]
        : [oldPostgres(each, server), server.connection.pool];
    const place = found.find((other) => other.driver === driver && other.old.name === old.name);
    if (!place) found.push({ old, driver, models: new Set(served.get(each)) });
    else for (const model of served.get(each) ?? []) place.models.add(model);
  }
  return found;
}

/**
 * The models whose tokens to hash. As a store, `redisAdapter` may share its keys with another adapter, whose tokens must
 * stay where they are. Where nothing says whose they are, they are copied.
 */
async function tokensIn({ old, models }: Place, isAdapterKnown: boolean): Promise<{ of: string[]; keepsOld: boolean }> {
  const all = [...HASHED];
  if (!old.isShared) return { of: all, keepsOld: false };
  if (isAdapterKnown) return { of: all.filter((model) => models.has(model)), keepsOld: false };
  return { of: all, keepsOld: !(await wasAdapter(old)) };
}

/** Runs every step once. A dry pass reads all that could make a real one stop. */
async function pass(migration: Migration, places: Place[], wrappers: Wrappers, isDry: boolean): Promise<Report> {
  const due = places.filter(isOld);
  const home = places.find(({ old }) => old.store === migration.store);
  const stores = due.map(({ old }) => old.name);
  const report: Report = { stores, applications: 0, suspensions: 0, tokens: 0, hasCopied: false, unread: [] };

  async function count(what: string, { name }: OldStore, step: AsyncIterable<number>): Promise<number> {
    let sum = 0;
    for await (const more of step) {
      sum += more;
      if (more > 0) migration.onProgress?.(`${isDry ? 'Reading' : 'Migrating'} ${what} in ${name}`, sum);
    }
    return sum;
  }

  const moves = due.map(({ old: from, models }): Move & { isServed: boolean } => {
    if (!models.has('Client')) {
      const open: Move['open'] = async ({ json }) => [JSON.parse(json)].find(isTpp);
      return { from, to: from, isToOld: true, isServed: false, open };
    }
    if (!home) throw new Error('the option store is in memory, which would lose the TPPs. Use Redis or Postgres');
    return { from, to: home.old, isToOld: isOld(home), isServed: true, open: (client) => wrappers.open(client) };
  });
  for (const move of moves) report.suspensions += await count('suspensions', move.from, moveStatuses(move, isDry));
  // Two adapters may be on the same data, so the one that can decrypt goes first.
  for (const move of moves.toSorted((one, other) => Number(other.isServed) - Number(one.isServed))) {
    report.applications += await count('applications', move.from, moveClients(move, isDry));
    if (isDry) continue;
    await count('history', move.from, moveHistory(move));
    await count('other records', move.from, copyOwnRecords(move));
  }
  for (const place of migration.dryRun || !isDry ? due : []) {
    const { of, keepsOld } = await tokensIn(place, migration.source !== undefined);
    const tokens = await count('tokens', place.old, hashTokens(place.old, of, keepsOld, isDry));
    report.tokens += tokens;
    report.hasCopied ||= keepsOld && tokens > 0;
  }
  return { ...report, unread: [...wrappers.unread] };
}

/** Brings the store, and every adapter of ours in the provider's, from format 1 to format 2. */
export async function migrate(migration: Migration): Promise<Report> {
  const { store, source, isProduction, dryRun } = migration;
  const wrappers = source ? await Wrappers.of(source) : new Wrappers();
  const places = placesOf(store, wrappers.models);
  try {
    for (const place of places) {
      if (isProduction) place.old.store.requireDurability?.();
      place.format = await place.old.open();
      if (isOld(place)) await place.old.checkAhead();
      else if (place.format !== undefined && place.format !== String(FORMAT))
        throw otherFormat(place.old.name, place.format);
      if (!source && isOld(place) && (await wasWrapped(place.old)))
        throw new Error(
          "the store has been used through a wrapper, which may encrypt. Export the provider's configuration too",
        );
    }
    const plan = await pass(migration, places, wrappers, true);
    if (dryRun || plan.stores.length === 0) return plan;

    // A new store sets itself up at its first call.
    for (const { old } of places.filter((place) => !isOld(place))) old.release();
    await store.values.get('health:probe');
    const due = places.filter(isOld).map(({ old }) => old);
    for (const old of due) await old.begin();
    wrappers.unread.clear();
    const report = await pass(migration, places, wrappers, false);
    for (const old of due.toReversed()) await old.finish();
    return report;
  } finally {
    for (const { old } of places) old.release();
  }
}
