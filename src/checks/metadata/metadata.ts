import { invalidMetadata } from '../../domain/refusal.ts';
import { type JsonObject, shown, textOf } from '../../text.ts';
import { derivedMetadata } from '../offer/served.ts';
import { VERSIONS } from '../offer/versions.ts';
import { readAuthentication } from './authentication.ts';
import { readBackchannel } from './backchannel.ts';
import { askedGrantTypes, readGrantTypes, readResponseTypes } from './grants.ts';
import { readAll } from './mistakes.ts';
import { readRedirectUris } from './redirect-uris.ts';
import { readScope } from './scope.ts';
import { choice, type Proposal, readAlgorithm } from './submission.ts';

function readApplicationType(proposal: Proposal): string {
  const { settings, existing } = proposal;
  // A client that registered under another version may go on using that version's word.
  const words =
    existing?.application_type === 'native' ? ['mobile', 'native'] : [VERSIONS[settings.version].mobileType];
  const type = choice(proposal, 'application_type', ['web', ...(settings.allowMobileApps ? words : [])], 'web');
  return type === 'web' ? 'web' : 'native';
}

function webUrl(value: unknown): string | undefined {
  return typeof value === 'string' && /^https?:\/\/[^\s\p{C}]+$/iu.test(value) && URL.canParse(value)
    ? value
    : undefined;
}

/** The metadata that comes from the statement, whatever the request says. */
function fromStatement({ claims, statement, settings }: Proposal): JsonObject {
  const { softwareId, keystore, claims: stated } = statement;
  if ((claims.software_id ?? softwareId) !== softwareId) {
    throw invalidMetadata(
      `software_id is ${shown(claims.software_id)}. Leave it out, or send the statement's, ${shown(softwareId)}.`,
    );
  }
  return {
    software_id: softwareId,
    jwks_uri: keystore.url,
    client_name: (!settings.useSoftwareIdAsName && textOf(stated.software_client_name)) || softwareId,
    client_uri: webUrl(stated.software_client_uri),
    logo_uri: webUrl(stated.software_logo_uri),
    policy_uri: webUrl(stated.software_policy_uri),
    tos_uri: webUrl(stated.software_tos_uri),
  };
}

/** Check 9. Builds the client's metadata claim by claim, so nothing else in a request reaches the provider. */
export function readMetadata(proposal: Proposal): JsonObject {
  const { offer } = proposal;
  const asked = askedGrantTypes(proposal);
  const usesCode = asked.includes('authorization_code');
  const algorithm = (name: string, allowed: readonly string[]): string => readAlgorithm(proposal, name, allowed);
  const [grantTypes, responseAlgorithm, ...others] = readAll(
    () => readGrantTypes(proposal),
    () => algorithm('id_token_signed_response_alg', offer.idTokenAlgorithms),
    () => ({ redirect_uris: readRedirectUris(proposal, usesCode) }),
    () => readAuthentication(proposal),
    () => ({ response_types: readResponseTypes(proposal, usesCode) }),
    () => ({ scope: readScope(proposal) }),
    () => ({ application_type: readApplicationType(proposal) }),
    () => ({ request_object_signing_alg: algorithm('request_object_signing_alg', offer.requestObjectAlgorithms) }),
    () => readBackchannel(proposal, asked),
    () => fromStatement(proposal),
  );
  return Object.assign(
    {},
    ...others,
    { grant_types: grantTypes, id_token_signed_response_alg: responseAlgorithm },
    derivedMetadata(offer, responseAlgorithm),
  );
}
