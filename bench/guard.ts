import type { ApiSettings } from './api.ts';
import type { World } from './directory.ts';
import { type Call, compare, SHORT_ROUNDS, times } from './measure.ts';
import { ISSUER, type Server, startBank, startServer, startSide, stopAll } from './rig.ts';
import type { Database } from './stores.ts';
import { Crowd, FEW, registration, token } from './work.ts';

/** What the guard adds to the API's CPU time, against what a bare introspection call adds. */
export async function guard(world: World, database: Database): Promise<void> {
  const bank = await startBank(world, 'provider', database, { arrangement: 'store' });
  const crowd = new Crowd(world.tpps.slice(0, FEW));
  await crowd.run(bank, registration);
  await crowd.run(bank, token);

  function start(check: ApiSettings['check']): Promise<Server[]> {
    const settings: ApiSettings = { check, issuer: ISSUER, provider: bank.origin, tls: world.directory.tls };
    return startSide(check, (name) => startServer(world, 'api.js', name, settings));
  }
  const sides = await Promise.all([start('none'), start('bare'), start('guard'), start('fetch')]);
  const calls = await crowd.each(
    async (_bank, { tpp, token: bearer }): Promise<Call> => {
      return { tpp, method: 'GET', path: '/accounts', headers: { authorization: `Bearer ${bearer}` }, status: 200 };
    },
    FEW,
    SHORT_ROUNDS.calls,
  )(bank);

  const [none, bare, guarded, fetching] = await compare('A call to an API', sides, async () => calls, SHORT_ROUNDS);
  const againstBare = (cpuMs: number): string => times((cpuMs - none.cpuMs) / (bare.cpuMs - none.cpuMs));
  console.log(`  the guard adds ${againstBare(guarded.cpuMs)} what a bare introspection adds`);
  console.log(`  with the option fetch, ${againstBare(fetching.cpuMs)}`);
  await stopAll([...sides, [bank]]);
}
