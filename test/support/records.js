import { randomUUID } from 'node:crypto';
import { expect } from 'chai';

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
  const claims = { software_client_name: name, org_name: orgName, software_roles: ['AISP'], ...more };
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
