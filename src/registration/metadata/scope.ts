import { invalidMetadata } from '../../refusal.ts';
import { anyOf, isStringList, shown, words } from '../../text.ts';
import type { Submission } from './submission.ts';

export function readScope({ claims: { scope }, roleScopes, offer, statement, certificate }: Submission): string {
  const parts = [scope ?? []].flat();
  if (!isStringList(parts))
    throw invalidMetadata(`scope is ${shown(scope)}; it must be a string of scopes with spaces between.`);

  const sent = words(parts.join(' '));
  const allowed = ['openid', ...roleScopes, ...(offer.offlineAccess ? ['offline_access'] : [])];
  const refused = sent.find((name) => !allowed.includes(name));
  if (refused !== undefined) {
    const psd2 = certificate.psd2Roles ? ` and the certificate's PSD2 roles ${shown(certificate.psd2Roles)}` : '';
    throw invalidMetadata(
      `scope has ${shown(refused)}. With the statement's software_roles ${shown(statement.roles)}${psd2}, ` +
        `this bank accepts ${anyOf(allowed)}.`,
    );
  }
  return [...new Set(['openid', ...(sent.length > 0 ? sent : roleScopes)])].join(' ');
}
