import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';
import { openBankingDcr } from '../plugins/index.ts';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { ISSUER, jwks, optionsFor } from './rig.ts';
import { STORED } from './scale.ts';
import { modelClient } from './search.ts';
import type { Database } from './stores.ts';

/** As many as the script in the manual has under way. */
const IN_FLIGHT = 32;

/** Imports refresh tokens, each with a consent of its own, and exports the records. */
export async function consentImports(world: World, databases: Record<string, Database>): Promise<void> {
  for (const [name, database] of Object.entries(databases)) {
    const { client_id: clientId } = await modelClient(world, database);
    const dcr = openBankingDcr({
      ...optionsFor(world),
      findConsent: (id) => ({ id, clientId, scope: 'accounts', longLived: true }),
    });
    const adapter = await (await adaptersAt(database.url, 'model')).ours();
    dcr.attach(
      new Provider(ISSUER, dcr.configure({ jwks, adapter, features: { devInteractions: { enabled: false } } })),
    );

    let started = performance.now();
    const report = (what: string): void => {
      console.log(`${name}: ${what} in ${((performance.now() - started) / 1000).toFixed(0)} s`);
      started = performance.now();
    };
    const queue = Array.from({ length: STORED }, () => randomUUID()).values();
    async function work(): Promise<void> {
      for (const id of queue) {
        const token = { consentId: `aac-${id}`, accountId: id, refreshToken: randomUUID() };
        assert.deepEqual(await dcr.consents.import(token), { imported: true });
      }
    }
    await Promise.all(Array.from({ length: IN_FLIGHT }, work));
    report(`${STORED} consents imported`);

    let count = 0;
    for await (const { type } of dcr.applications.export()) if (type === 'consent') count++;
    report(`${count} exported`);
    await dcr.close();
  }
}
