import type Provider from 'oidc-provider';
import type { Grant, KoaContextWithOIDC } from 'oidc-provider';
import { isConsentGrant } from '../../src/consents/ids.ts';
import { type Authorisation, ENDED, OTHER_CUSTOMER, type Terms } from '../../src/consents/record.ts';
import { isObject, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import type { FoundConsent } from './find-consent.ts';
import { denied } from './refusals.ts';
import { INTENT_CLAIM } from './request.ts';

/** What a grant stores of its consent. */
export interface Granted {
  readonly consentId: string;
  readonly longLived: boolean;
  readonly endsAt: number;
}

/** The provider drops a grant's unknown fields, so the consent is stored inside its `openid` field. */
export function grantedBy(grant: Grant | undefined): Granted | undefined {
  const kept: unknown = isConsentGrant(grant?.jti) && Reflect.get(Object(grant.openid), 'consent');
  if (!isObject(kept)) return undefined;
  return { consentId: String(kept.id), longLived: kept.longLived === true, endsAt: Number(grant?.exp) };
}

/** The grant counts only once the consent's record lists it. */
export async function saveGrant(
  provider: Provider,
  { id, clientId, accountId, longLived, scope }: FoundConsent & Terms,
  { grantId: jti, endsAt: exp }: Authorisation,
  resources: readonly string[],
): Promise<void> {
  if (exp <= epoch()) throw denied(ENDED);
  const grant = new provider.Grant({ accountId, clientId });
  Object.assign(grant, { jti, exp, openid: { consent: { id, longLived } } });
  grant.addOIDCScope('openid');
  grant.addOIDCScope(scope);
  grant.addOIDCClaims([INTENT_CLAIM]);
  for (const resource of resources) grant.addResourceScope(resource, scope);
  await grant.save();
}

/** The grant that `approve` saved, as the provider needs it for one request. */
export async function loadGrant({ oidc }: KoaContextWithOIDC, grantId: string): Promise<Grant> {
  const grant = await oidc.provider.Grant.find(grantId);
  if (!grant || grant.isExpired) throw denied(ENDED);
  if (grant.accountId !== oidc.account?.accountId) throw denied(OTHER_CUSTOMER);

  // The provider prompts again for whatever is neither granted nor rejected, so reject the rest.
  const others = (asked: Set<string>, granted: string[]): string[] =>
    [...asked].filter((name) => !granted.includes(name));
  grant.rejectOIDCScope(others(oidc.requestParamScopes, words(grant.getOIDCScope())));
  grant.rejectOIDCClaims(
    others(oidc.requestParamClaims, [INTENT_CLAIM, 'sub', 'sid', 'auth_time', 'acr', 'amr', 'iss']),
  );
  for (const resource in oidc.resourceServers)
    grant.rejectResourceScope(resource, others(oidc.requestParamScopes, words(grant.getResourceScope(resource))));
  return grant;
}
