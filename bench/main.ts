// npm run bench [-- <part>...]. PROFILE=<name> writes the CPU profile of the process that has that name in the output.
import { cpus } from 'node:os';
import { consentImports } from './consent-import.ts';
import { startWorld, type World } from './directory.ts';
import { guard } from './guard.ts';
import { ACTIVE_TPPS, memory } from './memory.ts';
import { scale } from './scale.ts';
import { search } from './search.ts';
import { againstStock, refreshes, registrations, slowKeystores } from './speed.ts';
import { startPostgres, startRedis, stopStores } from './stores.ts';
import { transfer } from './transfer.ts';
import { FEW } from './work.ts';

/** Each part, and how many TPPs it needs. */
const PARTS: Record<string, [tpps: number, run: (world: World) => Promise<void>]> = {
  guard: [FEW, async (world) => guard(world, await startRedis())],
  tokens: [1000, async (world) => againstStock(world, await startRedis(), 'store')],
  refresh: [FEW, async (world) => refreshes(world, await startRedis())],
  adapter: [1000, async (world) => againstStock(world, await startRedis(), 'adapter')],
  postgres: [1000, async (world) => againstStock(world, await startPostgres(), 'store')],
  registration: [1000, async (world) => registrations(world, await startRedis())],
  keystores: [FEW, async (world) => slowKeystores(world, await startRedis())],
  memory: [Math.max(...ACTIVE_TPPS), async (world) => memory(world, await startRedis())],
  scale: [100, async (world) => scale(world, await startRedis())],
  'scale-postgres': [100, async (world) => scale(world, await startPostgres())],
  search: [1, async (world) => search(world, { Redis: await startRedis(), Postgres: await startPostgres() })],
  transfer: [1, async (world) => transfer(world, await startRedis(), await startPostgres())],
  consents: [1, async (world) => consentImports(world, { Redis: await startRedis(), Postgres: await startPostgres() })],
};

const asked = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!asked.every((name) => Object.hasOwn(PARTS, name)))
  throw new Error(`The parts are ${Object.keys(PARTS).join(', ')}`);

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`);
for (const [name, [tpps, run]] of Object.entries(PARTS).filter(([each]) => asked.includes(each))) {
  console.log(`\n== ${name}`);
  try {
    await run(await startWorld(tpps));
  } finally {
    await stopStores();
  }
}
process.exit();
