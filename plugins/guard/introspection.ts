import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import { type JsonObject, shown, textOf } from '../../src/text.ts';
import { isSafeUrl } from '../../src/trust/http/addresses.ts';
import { assertionFields, callApi, inTime, type Send } from '../../src/trust/http/api-call.ts';
import { describeReply } from '../../src/trust/http/explain.ts';
import { whyNoAnswer } from './explain.ts';
import { sender } from './send.ts';
import type { GuardSettings } from './settings.ts';

const ACCEPT = { accept: 'application/json' };

async function discover(send: Send, issuer: string, signal: AbortSignal): Promise<string> {
  const url = `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const reply = await callApi(send, url, { headers: ACCEPT, signal });
  if (reply.status !== 200) throw new Error(describeReply(reply));
  // OpenID Connect Discovery section 4.3.
  if (reply.body.issuer !== issuer)
    throw new Error(`the issuer in ${url} is ${shown(reply.body.issuer)}, and the option issuer is ${shown(issuer)}`);
  const endpoint = textOf(reply.body.introspection_endpoint);
  if (!endpoint) throw new Error(`${url} has no introspection_endpoint: enable the provider's features.introspection`);
  if (!isSafeUrl(endpoint))
    throw new Error(`the introspection_endpoint ${shown(endpoint)} is not https: behind a proxy, set provider.proxy`);
  return endpoint;
}

/** Asks the provider about a token, by RFC 7662. Only the endpoint's address is kept. Throws only a `Refusal`. */
export function introspector(settings: GuardSettings): (token: string) => Promise<JsonObject> {
  const { issuer, introspectionUrl, clientId, clientSecret = '', privateKey } = settings;
  const send = sender(settings.fetch);
  // RFC 6749 section 2.3.1 encodes each half first.
  const authorization = `Basic ${btoa([clientId, clientSecret].map(encodeURIComponent).join(':'))}`;
  let endpoint = introspectionUrl;

  async function ask(token: string, signal: AbortSignal): Promise<JsonObject> {
    const assertion = privateKey && (await assertionFields(clientId, issuer, privateKey));
    const headers = { ...ACCEPT, ...(!assertion && { authorization }) };
    const body = new URLSearchParams({ token, token_type_hint: 'access_token', ...assertion });
    endpoint ??= await discover(send, issuer, signal);
    const reply = await callApi(send, endpoint, { method: 'POST', headers, body, signal });
    if (reply.status !== 200 || typeof reply.body.active !== 'boolean') throw whyNoAnswer(reply, settings);
    return reply.body;
  }

  return (token) =>
    inTime(introspectionUrl ?? issuer, (signal) => ask(token, signal)).catch((error) => {
      if (error instanceof Refusal) throw error;
      // An endpoint that was discovered may have moved.
      endpoint = introspectionUrl;
      throw unavailable("The bank's authorisation server could not be asked about the token", error);
    });
}
