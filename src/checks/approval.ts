import { unapprovedStatement } from '../domain/refusal.ts';
import { anyOf, isObject, shown } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { scopesOfRoles, withinRoles } from './offer/roles.ts';
import type { CheckSettings } from './settings.ts';
import type { Statement } from './statement.ts';

function checkActive(name: string, status: unknown): void {
  if (status === undefined || status === null || (typeof status === 'string' && status.toLowerCase() === 'active'))
    return;
  throw unapprovedStatement(
    `The software statement's ${name} is ${shown(status)}; it must be 'Active'. Once the directory shows that, generate a new statement.`,
  );
}

/**
 * Check 5: the firm is active and has a role. Returns the scopes that both the statement's roles and the certificate's
 * allow. An import has no certificate.
 */
export function checkApproval(
  { claims, roles }: Statement,
  certificate: Certificate | undefined,
  { roleScopes }: CheckSettings,
): readonly string[] {
  checkActive('org_status', claims.org_status);
  for (const authority of [claims.organisation_competent_authority_claims].flat()) {
    checkActive('competent authority status', isObject(authority) ? authority.status : authority);
  }

  const byStatement = scopesOfRoles(roles, roleScopes);
  if (byStatement.length === 0) {
    throw unapprovedStatement(
      `The software statement's software_roles are ${shown(roles)}; this bank needs ${anyOf(roleScopes.keys())}. Add the role in the directory, and generate a new statement.`,
    );
  }
  if (!certificate) return byStatement;
  const scopes = withinRoles(byStatement, certificate.psd2Roles, roleScopes);
  if (scopes.length === 0) {
    throw unapprovedStatement(
      `The software statement's software_roles are ${shown(roles)} and the client certificate's PSD2 roles are ` +
        `${shown(certificate.psd2Roles)}. They must have a role in common.`,
    );
  }
  return scopes;
}
