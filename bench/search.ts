import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { memoryAdapter } from '../adapters/memory/index.ts';
import { openBankingDcr } from '../plugins/index.ts';
import { eventTime } from '../src/applications/history/clock.ts';
import { newEventId, termsOf } from '../src/applications/history/keys.ts';
import type { AuditEvent } from '../src/domain/audit.ts';
import { ownStore } from '../src/storage/adapter.ts';
import type { AdapterFactory } from '../src/storage/contract.ts';
import { epoch } from '../src/time.ts';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { optionsFor, startBank } from './rig.ts';
import { fill, STORED } from './scale.ts';
import type { Database } from './stores.ts';
import { Crowd, registration } from './work.ts';

const RUNS = 5;
const BATCH = 200;

/** A client as a registration stores it. */
export async function modelClient(world: World, database: Database): Promise<Record<string, unknown>> {
  const [bank, crowd] = [
    await startBank(world, 'model', database, { arrangement: 'adapter' }),
    new Crowd(world.tpps.slice(0, 1)),
  ];
  await crowd.run(bank, registration);
  await bank.stop();
  const adapter = await (await adaptersAt(database.url, bank.name)).ours();
  return { ...(await adapter('Client').find(String(crowd.at(bank)[0]?.clientId))) };
}

async function report(title: string, find: () => Promise<{ items: unknown[] }>): Promise<void> {
  const times: number[] = [];
  for (let run = 0; run < RUNS; run++) {
    const started = performance.now();
    assert.equal((await find()).items.length, 1);
    times.push(performance.now() - started);
  }
  console.log(`  ${title.padEnd(24)}${times.sort((a, b) => a - b)[Math.floor(RUNS / 2)]?.toFixed(0)} ms`);
}

/** All are of one firm, and the first alone is of the software `Oldest`. */
function refusal(number: number): AuditEvent {
  return {
    type: 'client_refused',
    time: new Date().toISOString(),
    actor: { kind: 'tpp' },
    description: 'x'.repeat(200),
    interactionId: `interaction-${number}`,
    clientId: `client-${number % BATCH}`,
    softwareId: `software-${number % BATCH}`,
    orgId: 'organisation',
    softwareName: number === 0 ? 'Oldest' : 'Budget App',
    orgName: 'Example Ltd',
  };
}

/** The one that matches is the oldest, so that all the others must be passed over. */
async function searchIn(world: World, adapter: AdapterFactory, model: Record<string, unknown>): Promise<void> {
  const store = ownStore(adapter);
  assert(store);
  const { registry, events } = store;
  const [id, softwareId] = [randomUUID(), 'TheOldestSoftware'];
  const claims = { organisation_competent_authority_claims: { registration_id: '654321' } };
  const statement = `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.`;
  await registry.put(id, { ...model, client_id: id, software_id: softwareId, software_statement: statement });
  await registry.index.setSuspended(`sandbox:${softwareId}`, true);
  await registry.index.setCertificate(id, {
    subject: 'CN=oldest',
    issuer: 'CN=CA',
    thumbprint: 'oldest',
    expiresAt: epoch(),
  });
  await registry.put(String(model.client_id), model);
  await fill(adapter, String(model.client_id), STORED);
  for (const { clientId } of (await registry.index.sift(undefined, STORED, {})).entries)
    await registry.index.setCertificate(clientId, {
      subject: 'CN=other',
      issuer: 'CN=CA',
      thumbprint: 'other',
      expiresAt: epoch() + 9e6,
    });

  for (let done = 0; done < STORED; done += BATCH) {
    const batch = Array.from({ length: BATCH }, (_, index) => {
      const event = refusal(done + index);
      return {
        id: newEventId(eventTime()),
        json: JSON.stringify(event),
        caller: `caller-${index}`,
        terms: termsOf(event),
      };
    });
    await events.append({ name: 'tpps', size: STORED, perCaller: STORED }, batch);
  }

  const dcr = openBankingDcr({ ...optionsFor(world), store: adapter, allowTokensWithoutConsent: true });
  dcr.configure({ jwks: { keys: [{ kty: 'RSA' }] } });
  await report('Search', () => dcr.applications.list({ search: softwareId.slice(0, 10) }));
  await report('Search by FCA number', () => dcr.applications.list({ search: '654321' }));
  await report('Filter by status', () => dcr.applications.list({ status: 'suspended' }));
  await report('Filter by certificate', () => dcr.applications.list({ expiringWithinDays: 30 }));
  await report('Soonest first', () => dcr.applications.list({ expiringBefore: new Date(Date.now() + 1e11), limit: 1 }));
  await report('History, by id', () => dcr.history.list({ search: 'interaction-0' }));
  await report('History, by name', () => dcr.history.list({ search: 'oldest' }));
  await report('History, common word', () => dcr.history.list({ search: 'example oldest' }));
}

export async function search(world: World, databases: { Redis: Database; Postgres: Database }): Promise<void> {
  const model = await modelClient(world, databases.Redis);
  for (const [name, database] of Object.entries({ Memory: undefined, ...databases })) {
    console.log(`\n${name}, one match in ${STORED}`);
    await searchIn(world, database ? await (await adaptersAt(database.url, 'search')).ours() : memoryAdapter(), model);
  }
}
