import { hash } from 'node:crypto';
import type { Grant, KoaContextWithOIDC } from 'oidc-provider';
import type { Payload } from '../../src/domain/client.ts';
import { unavailable } from '../../src/domain/refusal.ts';
import { awaitHook } from '../../src/hook.ts';
import { isConsentGrant } from '../../src/storage/consent-grants.ts';
import { isObject, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import type { Installation } from '../installation/installation.ts';
import type { CheckedApproval } from './approval.ts';
import { OTHER_CUSTOMER } from './customer.ts';
import type { FoundConsent } from './find-consent.ts';
import type { PageContext } from './page-context.ts';
import { denied } from './refusals.ts';
import { INTENT_CLAIM, type Request } from './request.ts';

const HOUR = 3600;
const TEN_YEARS = 3653 * 86_400;
const ENDED = 'The consent ended during the authorisation.';

/** The consent's details, as its grant stores them. */
export interface Terms {
  readonly consentId: string;
  readonly longLived: boolean;
  readonly endsAt: number;
}

/** All that `approve` has checked. */
interface Approved {
  readonly grantId: string;
  readonly consent: FoundConsent;
  readonly request: Request;
  readonly approval: CheckedApproval;
}

/** The provider drops a grant's unknown fields, so the terms are stored inside its `openid` field. */
export function termsOf(grant: Grant | undefined): Terms | undefined {
  const kept: unknown = isConsentGrant(grant?.jti) && Reflect.get(Object(grant.openid), 'consent');
  if (!isObject(kept)) return undefined;
  return { consentId: String(kept.id), longLived: kept.longLived === true, endsAt: Number(grant?.exp) };
}

async function save({ provider }: PageContext, approved: Approved, earlier: Payload | undefined): Promise<void> {
  const { grantId: jti, consent, request, approval } = approved;
  const longLived = consent.longLived === true;
  const exp = consent.expiresAt ?? epoch() + (longLived ? TEN_YEARS : HOUR);
  if (exp <= epoch()) throw denied(ENDED);
  const grant = new provider.Grant({ accountId: approval.accountId, clientId: consent.clientId });
  Object.assign(grant, { jti, exp, openid: { consent: { id: approval.consentId, longLived } } });
  grant.addOIDCScope('openid');
  grant.addOIDCScope(consent.scope);
  grant.addOIDCClaims([INTENT_CLAIM]);
  // The tokens of an earlier authorisation keep their resources.
  for (const resource of [...Object.keys(Object(earlier?.resources)), ...request.resources])
    grant.addResourceScope(resource, consent.scope);
  await grant.save();
}

async function record({ record }: CheckedApproval): Promise<void> {
  try {
    await awaitHook('record', record?.());
  } catch (error) {
    throw unavailable('The bank could not record the authorisation', error ?? new Error('record failed'));
  }
}

/**
 * Calls the bank's `record`, and then saves the grant. A `revoke` or another customer's approval can race with either
 * step, so `confirm` runs before and after each.
 */
export async function grantConsent(installation: Installation, page: PageContext, approved: Approved): Promise<void> {
  const { consentGrants, locks } = installation;
  const { grantId, approval } = approved;

  /** Refuses if the consent was revoked or belongs to another customer. Returns the stored grant, if there is one. */
  async function confirm(): Promise<Payload | undefined> {
    const grant = await consentGrants.find(grantId);
    if (grant && grant.accountId !== approval.accountId) throw denied(OTHER_CUSTOMER);
    if (grant || (await consentGrants.isCurrent(grantId))) return grant;
    await consentGrants.end(grantId);
    throw denied(ENDED);
  }

  // Until the grant is saved, only the lock's holder shows which customer the consent belongs to.
  const customer = hash('sha256', approval.accountId, 'base64url');
  if (!(await locks.take(grantId, customer))) throw denied(OTHER_CUSTOMER);
  try {
    await confirm();
    await record(approval);
    await save(page, approved, await confirm());
    await confirm();
  } finally {
    await locks.release(grantId, customer);
  }
}

/** The grant that `approve` saved, as the provider needs it for one request. */
export async function loadGrant({ oidc }: KoaContextWithOIDC, grantId: string): Promise<Grant> {
  const grant = await oidc.provider.Grant.find(grantId);
  if (!grant || grant.isExpired) throw denied(ENDED);
  if (grant.accountId !== oidc.account?.accountId) throw denied(OTHER_CUSTOMER);

  // The provider prompts again for whatever is neither granted nor rejected, so reject the rest. The rejections are not
  // saved, as the next request for this consent may ask for other things.
  const others = (asked: Set<string>, granted: string[]): string[] =>
    [...asked].filter((name) => !granted.includes(name));
  grant.rejectOIDCScope(others(oidc.requestParamScopes, words(grant.getOIDCScope())));
  grant.rejectOIDCClaims(
    others(oidc.requestParamClaims, [INTENT_CLAIM, 'sub', 'sid', 'auth_time', 'acr', 'amr', 'iss']),
  );
  for (const resource in oidc.resourceServers)
    grant.rejectResourceScope(resource, others(oidc.requestParamScopes, words(grant.getResourceScope(resource))));

  // The provider sets `persistsLogout` only when it issues the code. Until then, a sign-out at a later prompt of the
  // host's would revoke the grant.
  const clientId = String(grant.clientId);
  oidc.session?.ensureClientContainer(clientId);
  Object.assign(oidc.session?.authorizationFor(clientId) ?? {}, { persistsLogout: true });
  return grant;
}
