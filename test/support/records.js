import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { ownStore } from '../../src/storage/adapter.ts';
import { deleting, newRevision, revised, storing } from '../../src/storage/changes.ts';

/** A TPP's client as the store holds it, for tests that need many or need no provider. */
export function storedClient({
  id = randomUUID(),
  softwareId = id,
  name = 'App',
  orgName = 'Org',
  orgId = 'org',
  environment = 'sandbox',
  claims: more,
} = {}) {
  const claims = {
    iss: 'OpenBanking Ltd',
    software_client_name: name,
    org_name: orgName,
    software_roles: ['AISP'],
    ...more,
  };
  return {
    client_id: id,
    client_id_issued_at: 1_700_000_000,
    scope: 'openid accounts',
    jwks_uri: 'https://keystore.example/keys.jwks',
    software_id: softwareId,
    software_statement: `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.`,
    obie_dcr: {
      environment,
      org_id: orgId,
      signed: true,
      statement_iat: 1,
      updated_at: 1_700_000_000,
      revision: randomUUID(),
    },
  };
}

/** Stores a client whatever is there, with no audit event. */
export async function put(registry, client) {
  const replaces = (await registry.find(client.client_id))?.payload.obie_dcr.revision;
  const change = storing(client, replaces ?? (await registry.deletion(client.client_id)));
  expect(await registry.write(change)).to.equal('written');
}

/** Changes fields of a client in an adapter's store, as another instance would. */
export async function edit(adapter, clientId, changes) {
  const { registry } = ownStore(adapter);
  const { payload } = await registry.find(clientId);
  await put(registry, revised({ ...payload, ...changes }));
}

export async function remove(registry, clientId) {
  expect(await registry.write(deleting((await registry.find(clientId)).payload))).to.equal('written');
}

/** Sets a party's status, with no audit event. */
export async function setSuspended(registry, party, suspended = true) {
  const replaces = (await registry.status(party))?.revision;
  expect(await registry.setStatus(party, { suspended, revision: newRevision(), replaces })).to.equal('written');
}

/** The claims that give a firm its number at the FCA. */
export const numbered = (id) => ({
  organisation_competent_authority_claims: { authority_id: 'FCAGBR', registration_id: id },
});

/** The client ids on a page of the list. */
export const ids = ({ items }) => items.map(({ clientId }) => clientId);

export async function exportOf({ applications }) {
  const records = [];
  for await (const record of applications.export()) records.push(record);
  expect(JSON.parse(JSON.stringify(records)), 'plain JSON').to.deep.equal(records);
  return records;
}

/** The first page of applications, without the revisions, which a restore makes anew. */
export async function listedIn({ applications }) {
  return (await applications.list()).items.map(({ revision: _revision, ...application }) => application);
}
