import { randomBytes } from 'node:crypto';
import type { JsonObject } from '../text.ts';

/** An id of letters and digits, like the directory's. */
export function randomId(length: number): string {
  return randomBytes(2 * length)
    .toString('base64url')
    .replace(/[_-]/g, '')
    .slice(0, length);
}

/** A real statement often has `https://localhost` among them. */
export const REDIRECT_URIS = ['https://tpp.example/callback', 'https://localhost'] as const;

/** The claims of a real statement, which has no `exp`. */
export function statementClaims(softwareId: string, orgId: string, keystoreBase: string): JsonObject {
  const site = 'https://tpp.example';
  const roles = ['AISP', 'PISP'];
  return {
    software_mode: 'Test',
    software_id: softwareId,
    software_client_id: softwareId,
    software_client_name: 'Example Budget App',
    software_client_description: 'Shows all of a customer’s accounts in one place',
    software_version: 1.0,
    software_client_uri: site,
    software_redirect_uris: [...REDIRECT_URIS],
    software_roles: roles,
    organisation_competent_authority_claims: {
      authority_id: 'FCAGBR',
      registration_id: '123456',
      status: 'Active',
      authorisations: ['GB', 'IE', 'NL'].map((state) => ({ member_state: state, roles })),
    },
    software_logo_uri: `${site}/logo.png`,
    org_status: 'Active',
    org_id: orgId,
    org_name: 'Example Ltd',
    org_contacts: ['Technical', 'Business'].map((type) => ({
      name: type,
      email: `${type.toLowerCase()}@tpp.example`,
      phone: '+442079460000',
      type,
    })),
    org_jwks_endpoint: `${keystoreBase}/${orgId}/${orgId}.jwks`,
    org_jwks_revoked_endpoint: `${keystoreBase}/${orgId}/revoked/${orgId}.jwks`,
    software_jwks_endpoint: `${keystoreBase}/${orgId}/${softwareId}.jwks`,
    software_jwks_revoked_endpoint: `${keystoreBase}/${orgId}/revoked/${softwareId}.jwks`,
    software_policy_uri: `${site}/privacy`,
    software_tos_uri: `${site}/terms`,
    software_on_behalf_of_org: null,
  };
}
