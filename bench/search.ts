import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { memoryAdapter } from '../adapters/memory/index.ts';
import { openBankingDcr } from '../plugins/index.ts';
import { eventTime, newEventId, toLogged } from '../src/applications/history/logged-event.ts';
import { linesOf } from '../src/applications/list.ts';
import type { AuditEvent } from '../src/domain/audit.ts';
import type { Tpp } from '../src/domain/client.ts';
import { ownStore } from '../src/storage/adapter.ts';
import { storing } from '../src/storage/changes.ts';
import type { AdapterFactory } from '../src/storage/contract.ts';
import { readSummary } from '../src/storage/summary.ts';
import { epoch } from '../src/time.ts';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { optionsFor, startBank } from './rig.ts';
import { clientIn, fill, STORED, storeAt } from './scale.ts';
import type { Database } from './stores.ts';
import { Crowd, registration } from './work.ts';

const RUNS = 5;
const BATCH = 200;
const INTERACTION = randomUUID();

/** A client as a registration stores it. */
export async function modelClient(world: World, database: Database): Promise<Tpp> {
  const [bank, crowd] = [
    await startBank(world, 'model', database, { arrangement: 'adapter' }),
    new Crowd(world.tpps.slice(0, 1)),
  ];
  await crowd.run(bank, registration);
  await bank.stop();
  return clientIn(await storeAt(database, bank.name), crowd.at(bank)[0]?.clientId);
}

async function report(title: string, find: () => Promise<{ items: unknown[] }>): Promise<void> {
  const times: number[] = [];
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await sleep(5);
  for (let run = 0; run < RUNS; run++) {
    const started = performance.now();
    assert.equal((await find()).items.length, 1);
    times.push(performance.now() - started);
  }
  await sleep(5);
  delays.disable();
  const median = times.sort((a, b) => a - b)[Math.floor(RUNS / 2)]?.toFixed(0);
  console.log(
    `  ${title.padEnd(24)}${median} ms, holding the event loop for ${(delays.max / 1e6).toFixed(0)} ms at most`,
  );
}

/** All are of one firm, and the first alone is of the software `Oldest`. */
function refusal(number: number): AuditEvent {
  return {
    type: 'client_refused',
    time: new Date().toISOString(),
    actor: { kind: 'tpp' },
    description: 'x'.repeat(200),
    interactionId: number === 0 ? INTERACTION : randomUUID(),
    clientId: `client-${number % BATCH}`,
    softwareId: `software-${number % BATCH}`,
    orgId: 'organisation',
    softwareName: number === 0 ? 'Oldest' : 'Budget App',
    orgName: 'Example Ltd',
  };
}

/** The one that matches is the oldest, so that all the others must be passed over. */
async function searchIn(world: World, adapter: AdapterFactory, model: Tpp): Promise<void> {
  const store = ownStore(adapter);
  assert(store);
  const { registry, events } = store;
  const [id, softwareId] = [randomUUID(), 'TheOldestSoftware'];
  const claims = { organisation_competent_authority_claims: { registration_id: '654321' } };
  const statement = `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.`;
  const oldest = { ...model, client_id: id, software_id: softwareId, software_statement: statement };
  await registry.write(storing(oldest, undefined));
  await registry.setStatus(`sandbox:${softwareId}`, { suspended: true, revision: 'first' });
  await fill(store, model, STORED);
  for await (const lines of linesOf(registry, undefined, 100)) {
    for (const { clientId } of lines.map(({ summary }) => readSummary(summary))) {
      const expiresAt = epoch() + (clientId === id ? 0 : 9e6 + Math.floor(Math.random() * 9e6));
      await registry.setCertificate(clientId, { subject: 'CN=TPP', issuer: 'CN=CA', thumbprint: 'any', expiresAt });
    }
  }

  for (let done = 0; done < STORED; done += BATCH)
    await events.append(
      Array.from({ length: BATCH }, (_, at) => toLogged(refusal(done + at), newEventId(eventTime()))),
    );

  const dcr = openBankingDcr({ ...optionsFor(world), store: adapter, allowTokensWithoutConsent: true });
  dcr.configure({ jwks: { keys: [{ kty: 'RSA' }] } });
  await report('Search', () => dcr.applications.list({ search: softwareId.slice(0, 10) }));
  await report('Search by FCA number', () => dcr.applications.list({ search: '654321' }));
  await report('Filter by status', () => dcr.applications.list({ status: 'suspended' }));
  await report('Soonest first', () => dcr.applications.list({ expiringBefore: new Date(Date.now() + 1e11), limit: 1 }));
  await report('History, by id', () => dcr.history.list({ search: INTERACTION }));
  await report('History, by name', () => dcr.history.list({ search: 'oldest' }));
}

export async function search(world: World, databases: { Redis: Database; Postgres: Database }): Promise<void> {
  const model = await modelClient(world, databases.Redis);
  for (const [name, database] of Object.entries({ Memory: undefined, ...databases })) {
    console.log(`\n${name}, one match in ${STORED}`);
    await searchIn(world, database ? await (await adaptersAt(database.url, 'search')).ours() : memoryAdapter(), model);
  }
}
