import { invalidToken, Refusal, unavailable } from '../../src/domain/refusal.ts';
import { type JsonObject, shown, textOf } from '../../src/text.ts';
import { type ApiRequest, callApi, describeReply, inTime, type Reply, type Send } from '../../src/trust/http/api.ts';
import { assertionFields } from '../../src/trust/http/assertion.ts';
import { sender } from './send.ts';
import { type GuardSettings, isSafeUrl } from './settings.ts';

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

/** Gives a function that makes the request about a token, with this API's own credentials. */
function requester(settings: GuardSettings): (token: string, signal: AbortSignal) => Promise<ApiRequest> {
  const { issuer, clientId, clientSecret = '', privateKey } = settings;
  // RFC 6749 section 2.3.1 encodes each half first.
  const authorization = `Basic ${btoa([clientId, clientSecret].map(encodeURIComponent).join(':'))}`;
  return async (token, signal) => {
    const assertion = privateKey && (await assertionFields(clientId, issuer, privateKey));
    const body = new URLSearchParams({ token, token_type_hint: 'access_token', ...assertion });
    return { method: 'POST', headers: assertion ? { ...ACCEPT } : { ...ACCEPT, authorization }, body, signal };
  };
}

function readAnswer(reply: Reply, { clientId, privateKey }: GuardSettings): JsonObject {
  const { status, body } = reply;
  if (status === 200 && typeof body.active === 'boolean') return body;
  if (status === 400 && body.error === 'unsupported_token_type')
    throw invalidToken('The token is a JWT. This API takes only opaque access tokens.');
  if (status === 401 || body.error === 'invalid_client') {
    const cure = `check the options clientId (${shown(clientId)}) and ${privateKey ? 'privateKey' : 'clientSecret'}`;
    throw unavailable(
      "The bank's authorisation server refused this API's own credentials",
      new Error(`${describeReply(reply)}: ${cure}`),
    );
  }
  throw new Error(`${describeReply(reply)}, which is no introspection answer`);
}

/** Asks the provider about a token, by RFC 7662. Only the endpoint's address is kept. Throws only a `Refusal`. */
export function introspector(settings: GuardSettings): (token: string) => Promise<JsonObject> {
  const send = sender(settings.fetch);
  const requestFor = requester(settings);
  let endpoint = settings.introspectionUrl;

  async function ask(token: string, signal: AbortSignal): Promise<JsonObject> {
    endpoint ??= await discover(send, settings.issuer, signal);
    return readAnswer(await callApi(send, endpoint, await requestFor(token, signal)), settings);
  }

  return (token) =>
    inTime(settings.introspectionUrl ?? settings.issuer, (signal) => ask(token, signal)).catch((error) => {
      if (error instanceof Refusal) throw error;
      // An endpoint that was discovered may have moved.
      endpoint = settings.introspectionUrl;
      throw unavailable("The bank's authorisation server could not be asked about the token", error);
    });
}
