import { type JsonObject, messageOf, textOf } from '../../src/text.ts';
import { CLOCK_SKEW, isWithin } from '../../src/time.ts';
import {
  type ApiRequest,
  assertionFields,
  callApi,
  inTime,
  type Reply,
  sendByFetch,
} from '../../src/trust/http/api-call.ts';
import { dispatcherFor, isUntrustedServer } from '../../src/trust/http/dispatcher.ts';
import { describeReply } from '../../src/trust/http/explain.ts';
import { ORGANISATION } from './participant.ts';
import type { DirectorySettings } from './settings.ts';

interface Token {
  readonly value: string;
  readonly askedAt: number;
  readonly lifeMs: number;
}

/** Searches the participants API for one firm, and gives the SCIM list that it answers with. */
export function participantsClient(settings: DirectorySettings): (orgId: string) => Promise<JsonObject> {
  const { softwareId, kid, signingKey: key, transport: client, ca, tokenUrl, scimUrl } = settings;
  // Private addresses are safe here: the bank chose both URLs, and no redirect is followed.
  const route: object = { dispatcher: dispatcherFor({ allowPrivateAddresses: true, ca, client }) };
  let held: Token | undefined;
  let renewal: Promise<Token> | undefined;

  function call(url: string, request: ApiRequest): Promise<Reply> {
    return callApi(sendByFetch(settings.fetch ?? globalThis.fetch), url, { ...request, ...route }).catch((error) => {
      if (!isUntrustedServer(error.cause)) throw error;
      throw new Error(`${messageOf(error)}. Put the directory's CAs in the option ca`, { cause: error.cause });
    });
  }

  async function takeToken(signal: AbortSignal): Promise<Token> {
    const askedAt = Date.now();
    const assertion = await assertionFields(softwareId, tokenUrl, { key, kid, alg: 'RS256' });
    const body = new URLSearchParams({ grant_type: 'client_credentials', ...assertion });
    const reply = await call(tokenUrl, { method: 'POST', headers: { accept: 'application/json' }, body, signal });
    const value = reply.status === 200 && textOf(reply.body.access_token);
    // The characters are checked here because fetch's own error for a bad header would quote the token.
    if (!value || !/^[!-~]+$/.test(value)) {
      const cure = reply.body.error ? ': check the options softwareId, kid, signingKey and transport' : '';
      throw new Error(`${describeReply(reply)} and gave no token${cure}`);
    }
    const life = Number(reply.body.expires_in) || Infinity;
    held = { value, askedAt, lifeMs: Math.max(life - CLOCK_SKEW, life / 2) * 1000 };
    return held;
  }

  /** The cached token, unless it has expired or is the `refused` one. Concurrent calls share one renewal. */
  async function token(refused?: Token): Promise<Token> {
    if (held && held !== refused && isWithin(held.askedAt, held.lifeMs)) return held;
    held = undefined;
    renewal ??= inTime(tokenUrl, takeToken).finally(() => {
      renewal = undefined;
    });
    return renewal;
  }

  return (orgId) =>
    inTime('the directory', async (signal) => {
      // RFC 7644 section 3.4.2.2: a value in a filter is a JSON string.
      const filter = `${ORGANISATION}:OBOrganisationId eq ${JSON.stringify(orgId)}`;
      const search = ({ value }: Token): Promise<Reply> =>
        call(`${scimUrl}/Participants?filter=${encodeURIComponent(filter)}`, {
          headers: { accept: 'application/scim+json, application/json', authorization: `Bearer ${value}` },
          signal,
        });

      const first = await token();
      let reply = await search(first);
      if (reply.status === 401) reply = await search(await token(first));
      if (reply.status !== 200) throw new Error(describeReply(reply));
      return reply.body;
    });
}
