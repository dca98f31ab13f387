import { unescape as unescapeForm } from 'node:querystring';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { shown, textOf } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { verifyChain } from '../../src/trust/certificates/chain.ts';
import { signedParameter } from '../clients/signed.ts';
import type { Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import type { Explanation } from './authentication.ts';

/** The id may be mistyped, deleted or a software id. The store cannot tell which. */
const UNKNOWN_ID =
  'No client has that id. Send the client_id that registration gave, or register again if that client was deleted';

/** The parameter `client_id`, or else the user of Basic authentication (RFC 6749 section 2.3.1). */
function sentClientId(ctx: KoaContextWithOIDC): unknown {
  const [, credentials = ''] = /^basic +(\S+)$/i.exec(ctx.get('authorization')) ?? [];
  const [, id] = /^([^:]+):/.exec(Buffer.from(credentials, 'base64').toString()) ?? [];
  return ctx.oidc.params?.client_id ?? (id && unescapeForm(id.replaceAll('+', ' ')));
}

/** Every client id that the call names. */
export function namedIds(ctx: KoaContextWithOIDC): string[] {
  const { sub, iss } = signedParameter(ctx, 'client_assertion')?.claims ?? {};
  return [sentClientId(ctx), sub, iss].flatMap((name) => textOf(name) ?? []);
}

/**
 * Whether a call with an unknown client id comes from a TPP: its certificate passes check 1, and it names none of the
 * host's clients. Nobody else is told more than the provider says.
 */
export async function isUnknownTpp({ trust, certificates }: Installation, ctx: KoaContextWithOIDC): Promise<boolean> {
  try {
    const chain = verifyChain(certificates.read(ctx.req), trust.anchors, epoch());
    const clients = await Promise.all(namedIds(ctx).map((id) => ctx.oidc.provider.Client.find(id)));
    if (clients.some((client) => client && !isTppClient(client))) return false;
    // Revocation is checked last, so that the host's own clients never wait for a CA.
    await trust.revocations.check(chain, epoch());
    return true;
  } catch {
    return false;
  }
}

/** For a call whose `client_id`, or whose assertion's `sub`, led the provider to no client. */
export function explainUnknownClient(detail: string, ctx: KoaContextWithOIDC): Explanation | undefined {
  const clientId = sentClientId(ctx);
  const assertion = signedParameter(ctx, 'client_assertion');
  if (!assertion)
    return detail === 'client not found'
      ? { description: `client_id is ${shown(clientId)}. ${UNKNOWN_ID}.` }
      : undefined;
  if (!/^(?:sub \(JWT subject\)|client not found|client_id mismatch)/.test(detail)) return undefined;

  const { sub } = assertion.claims;
  const wanted =
    clientId !== undefined && clientId !== sub
      ? `It must be the client id, as the client_id parameter has it: ${shown(clientId)}`
      : UNKNOWN_ID;
  const rule = sub === undefined ? 'It must be the client_id that registration gave' : wanted;
  return { description: `The client assertion's sub is ${shown(sub)}. ${rule}.`, check: 'claims' };
}
