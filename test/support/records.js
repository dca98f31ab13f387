import { randomUUID } from 'node:crypto';

/** A TPP's client as the store holds it, for tests that need many or need no provider. */
export function storedClient({ id = randomUUID(), softwareId = id, name = 'App', orgName = 'Org' } = {}) {
  const claims = { software_client_name: name, org_name: orgName, software_roles: ['AISP'] };
  return {
    client_id: id,
    client_id_issued_at: 1_700_000_000,
    scope: 'openid accounts',
    jwks_uri: 'https://keystore.example/keys.jwks',
    software_id: softwareId,
    software_statement: `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.`,
    obie_dcr: {
      environment: 'sandbox',
      org_id: 'org',
      signed: true,
      statement_iat: 1,
      updated_at: 1_700_000_000,
      revision: randomUUID(),
    },
  };
}
