import { authorisation, refresh } from './consent.ts';
import type { World } from './directory.ts';
import { compare, SHORT_ROUNDS, times } from './measure.ts';
import { type Bank, startBanks, stopAll } from './rig.ts';
import type { Arrangement } from './server.ts';
import type { Database } from './stores.ts';
import { Crowd, FEW, introspection, registration, token, type Work } from './work.ts';

type Pair = [base: Bank[], measured: Bank[]];

async function report(...args: Parameters<typeof compare<Pair>>): Promise<void> {
  const [base, measured] = await compare(...args);
  const together = times((base.cpuMs + base.databaseMs) / (measured.cpuMs + measured.databaseMs));
  console.log(
    `  requests per CPU second: ${together} with the database, ${times(base.cpuMs / measured.cpuMs)} without`,
  );
}

function reportFew(title: string, sides: Pair, crowd: Crowd, work: Work): Promise<void> {
  return report(`${title}, ${FEW} clients`, sides, crowd.each(work, FEW, SHORT_ROUNDS.calls), SHORT_ROUNDS);
}

function besideStock(world: World, database: Database, arrangement: Arrangement, hasConsents = false): Promise<Pair> {
  return Promise.all([
    startBanks(world, 'stock', database, { arrangement: 'stock', hasConsents }),
    startBanks(world, 'plugin', database, { arrangement, hasConsents }),
  ]);
}

/** The calls that carry a bank's load. */
export async function againstStock(world: World, database: Database, arrangement: Arrangement): Promise<void> {
  const sides = await besideStock(world, database, arrangement);
  const crowd = new Crowd(world.tpps);
  for (const bank of sides.flat()) await crowd.run(bank, registration);
  await reportFew('private_key_jwt tokens', sides, crowd, token);
  await reportFew('Introspection', sides, crowd, introspection);
  await report(`private_key_jwt tokens, ${world.tpps.length} clients`, sides, crowd.each(token));
  await stopAll(sides);
}

export async function refreshes(world: World, database: Database): Promise<void> {
  const sides = await besideStock(world, database, 'store', true);
  const crowd = new Crowd(world.tpps.slice(0, FEW));
  for (const bank of sides.flat()) for (const work of [registration, authorisation]) await crowd.run(bank, work);
  await reportFew('Refresh', sides, crowd, refresh);
  await stopAll(sides);
}

export async function registrations(world: World, database: Database): Promise<void> {
  const sides = await besideStock(world, database, 'store');
  await report('Registration', sides, new Crowd(world.tpps).each(registration));
  await stopAll(sides);
}

/** Every keystore expires several times in each round. One side's answer at once, and the other's after a second. */
export async function slowKeystores(world: World, database: Database): Promise<void> {
  const crowd = new Crowd(world.tpps.slice(0, FEW));
  const start = (name: string): Promise<Bank[]> =>
    startBanks(world, name, database, { arrangement: 'store', options: { keystore: { ttl: 3 } } });
  const sides = await Promise.all([start('instant'), start('slow')]);
  for (const bank of sides.flat()) await crowd.run(bank, registration);

  const [instant, slow] = await compare('Tokens while keystores expire', sides, async (bank) => {
    const calls = await crowd.each(token, FEW, 12_000)(bank);
    // The TPPs were silent while these were signed, so their first calls are not those of a TPP that calls steadily.
    world.keystores.delayMs = 0;
    await crowd.run(bank, token);
    world.keystores.delayMs = bank.name.startsWith('slow') ? 1000 : 0;
    return calls;
  });
  world.keystores.delayMs = 0;
  console.log(`  p99 with slow keystores: ${times(slow.p99 / instant.p99)}`);
  await stopAll(sides);
}
