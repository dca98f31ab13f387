import { randomUUID } from 'node:crypto';
import type { RequestListener } from 'node:http';
import Koa, { type ParameterizedContext } from 'koa';
import type { Requirement, TokenGuard, VerifiedTpp } from '../../../plugins/guard/index.ts';
import { ACCOUNTS, type Consent, type Consents } from './sample-data.ts';

export const API_PATH = '/open-banking/v3.1/aisp';
export const CONSENTS_PATH = `${API_PATH}/account-access-consents`;
export const ACCOUNTS_PATH = `${API_PATH}/accounts`;

const ONE_CONSENT = new RegExp(`^${CONSENTS_PATH}/[^/]+$`);
const AS_CLIENT = { scope: 'accounts', customer: false };

type Call = ParameterizedContext<{ tpp: VerifiedTpp }>;

function bodyOf({ id, status }: Consent): object {
  return { Data: { ConsentId: id, Status: status } };
}

/** A sample accounts API. It learns about callers only from the guard, as an API in another process would. */
export function accountsApi(guard: TokenGuard, consents: Consents, revoke: (id: string) => unknown): RequestListener {
  const app = new Koa<Call['state']>();
  function route(method: string, path: string | RegExp, needs: Requirement, serve: (ctx: Call) => unknown): void {
    const guarded = guard.koa(needs);
    const isAt = (requested: string): boolean => (typeof path === 'string' ? requested === path : path.test(requested));
    app.use((ctx, next) => (ctx.method === method && isAt(ctx.path) ? guarded(ctx, async () => serve(ctx)) : next()));
  }

  /** Another client's consent reads as an unknown one. */
  function consentRoute(method: string, serve: (ctx: Call, consent: Consent) => unknown): void {
    route(method, ONE_CONSENT, AS_CLIENT, (ctx) => {
      const consent = consents.get(ctx.path.slice(CONSENTS_PATH.length + 1));
      if (consent?.clientId === ctx.state.tpp.clientId) return serve(ctx, consent);
      ctx.status = 404;
      ctx.body = { error: 'not_found', error_description: 'This client has no consent with that id.' };
    });
  }

  route('POST', CONSENTS_PATH, AS_CLIENT, (ctx) => {
    const { clientId } = ctx.state.tpp;
    const consent: Consent = { id: `aac-${randomUUID()}`, clientId, status: 'AwaitingAuthorisation' };
    consents.set(consent.id, consent);
    ctx.status = 201;
    ctx.body = bodyOf(consent);
  });

  consentRoute('GET', (ctx, consent) => {
    ctx.body = bodyOf(consent);
  });

  consentRoute('DELETE', async (ctx, consent) => {
    // Mark it revoked first, so that nobody can authorise it again while its tokens are being revoked.
    consent.status = 'Revoked';
    await revoke(consent.id);
    ctx.status = 204;
  });

  route('GET', ACCOUNTS_PATH, { scope: 'accounts', customer: true }, (ctx) => {
    const { status, approved } = consents.get(ctx.state.tpp.consentId ?? '') ?? {};
    if (status === 'Authorised' && approved) {
      ctx.body = { Data: { Account: ACCOUNTS.filter(({ AccountId }) => approved.accountIds.includes(AccountId)) } };
      return;
    }
    // In the guard's form: no body, and the cause in the header.
    ctx.status = 403;
    ctx.body = '';
    ctx.remove('content-type');
    ctx.set('www-authenticate', 'Bearer error="insufficient_scope", error_description="The consent is not in force."');
  });

  return app.callback();
}
