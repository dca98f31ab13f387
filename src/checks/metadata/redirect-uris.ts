import { Refusal } from '../../domain/refusal.ts';
import { shown } from '../../text.ts';
import { isLoopbackHost } from '../../trust/http/addresses.ts';
import { refuseAll } from './mistakes.ts';
import { type Proposal, stringList } from './submission.ts';

const MAX_LENGTH = 256;

function invalidRedirect(description: string): Refusal {
  return new Refusal(400, 'invalid_redirect_uri', description);
}

/** Why a URL cannot be a redirect URI or a notification endpoint, if so. */
export function urlFault(uri: string): string | undefined {
  const url = URL.parse(uri);
  if (!url || !/^https:\/\/[^\s\p{C}]+$/iu.test(uri)) return 'is not an https URL';
  if (uri.includes('#')) return 'has a fragment';
  if (isLoopbackHost(url.hostname)) return 'is on localhost or a loopback address';
  return uri.length > MAX_LENGTH ? `is longer than ${MAX_LENGTH} characters` : undefined;
}

export function readRedirectUris(proposal: Proposal, needed: boolean): string[] {
  const listed = proposal.statement.redirectUris;
  const usable = [...new Set(listed)].filter((uri) => !urlFault(uri));
  const sent = stringList(proposal, 'redirect_uris', invalidRedirect);
  const refuse = (fault: string): Refusal =>
    invalidRedirect(
      `redirect_uris ${fault}. The usable ones in the statement's software_redirect_uris are ${shown(usable)}.`,
    );

  refuseAll(
    (sent ?? []).flatMap((uri) => {
      const fault = listed.includes(uri) ? urlFault(uri) : 'is not in the software statement, letter for letter';
      return fault ? refuse(`has ${shown(uri, 120)}, which ${fault}`) : [];
    }),
  );
  const uris = sent ?? usable;
  if (needed && uris.length === 0) {
    throw refuse(`needs an https URL that is not on localhost, for authorization_code`);
  }
  if (needed && proposal.offer.pairwise && new Set(uris.map((uri) => new URL(uri).host)).size > 1) {
    throw refuse(`must all be on one host, as this bank uses pairwise subjects`);
  }
  return uris;
}
