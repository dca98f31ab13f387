import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { Tpp } from '../src/domain/client.ts';
import { ownStore } from '../src/storage/adapter.ts';
import { storing } from '../src/storage/changes.ts';
import type { Store } from '../src/storage/contract.ts';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { type Call, compare, times } from './measure.ts';
import { type Bank, startBanks, stopAll } from './rig.ts';
import type { Database } from './stores.ts';
import { Crowd, deletion, listing, read, registration, token } from './work.ts';

export const STORED = 100_000;

/** Fills a store with copies of a client, each under its own id and, unless `isOneSoftware`, its own software. */
export async function fill({ registry }: Store, model: Tpp, count: number, isOneSoftware = false): Promise<void> {
  for (let done = 0; done < count; done += 50) {
    const copies = Array.from({ length: 50 }, () => randomUUID()).map((id) => ({
      ...model,
      client_id: id,
      software_id: isOneSoftware ? model.software_id : id.slice(0, 22),
    }));
    await Promise.all(copies.map((copy) => registry.write(storing(copy, undefined))));
  }
}

export async function storeAt({ url }: Database, name: string): Promise<Store> {
  const store = ownStore(await (await adaptersAt(url, name)).ours());
  assert(store);
  return store;
}

export async function clientIn({ registry }: Store, clientId: string | undefined): Promise<Tpp> {
  const stored = await registry.find(String(clientId));
  assert(stored);
  return stored.payload;
}

/** The same calls at 1,000 stored clients and at 100,000. */
export async function scale(world: World, database: Database): Promise<void> {
  // Ten clients to a TPP.
  const crowd = new Crowd(Array.from({ length: 10 }, () => world.tpps.slice(0, 100)).flat());
  const start = (size: string): Promise<Bank[]> =>
    startBanks(world, size, database, { arrangement: 'store', hasList: true });
  const sides = await Promise.all([start('small'), start('large')]);
  for (const bank of sides.flat()) await crowd.run(bank, registration);
  for (const bank of sides[1]) {
    const store = await storeAt(database, bank.name);
    await fill(store, await clientIn(store, crowd.at(bank)[0]?.clientId), STORED - 1000);
  }

  async function renewed(bank: Bank): Promise<Call[]> {
    await crowd.run(bank, registration, 500);
    await crowd.run(bank, token, 500);
    return crowd.each(deletion, 500, 500)(bank);
  }
  for (const [title, prepare] of Object.entries({
    Token: crowd.each(token),
    Read: crowd.each(read),
    'One page of the list': crowd.each(listing, 200, 200),
    Delete: renewed,
  })) {
    const [few, many] = await compare(`${title}, at 1000 and at ${STORED} stored clients`, sides, prepare);
    const cpu = times((many.cpuMs + many.databaseMs) / (few.cpuMs + few.databaseMs));
    console.log(`  large against small: ${cpu} CPU, ${times(many.p50 / few.p50)} p50`);
  }
  await stopAll(sides);
}
