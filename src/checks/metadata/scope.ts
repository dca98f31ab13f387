import { invalidMetadata, type Refusal } from '../../domain/refusal.ts';
import { anyOf, isStringList, shown, words } from '../../text.ts';
import { refuseAll } from './mistakes.ts';
import type { Proposal } from './submission.ts';

export function readScope({ claims: { scope }, roleScopes, offer, statement, certificate }: Proposal): string {
  const parts = [scope ?? []].flat();
  if (!isStringList(parts))
    throw invalidMetadata(`scope is ${shown(scope)}; it must be a string of scopes with spaces between.`);

  const sent = words(parts.join(' '));
  const allowed = ['openid', ...roleScopes, ...(offer.offlineAccess ? ['offline_access'] : [])];
  const refuse = (name: string): Refusal => {
    const psd2 = certificate?.psd2Roles ? ` and the certificate's PSD2 roles ${shown(certificate.psd2Roles)}` : '';
    return invalidMetadata(
      `scope has ${shown(name)}. With the statement's software_roles ${shown(statement.roles)}${psd2}, ` +
        `this bank accepts ${anyOf(allowed)}.`,
    );
  };
  // Caps the number of refusals: a scope string can hold thousands of words, while `parseJsonObject` limits a list to
  // 500.
  refuseAll(
    sent
      .filter((name) => !allowed.includes(name))
      .slice(0, 500)
      .map(refuse),
  );
  return [...new Set(['openid', ...(sent.length > 0 ? sent : roleScopes)])].join(' ');
}
