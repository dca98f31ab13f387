import { invalidMetadata } from '../../domain/refusal.ts';
import { type JsonObject, shown } from '../../text.ts';
import { CIBA, VERSIONS } from '../offer/versions.ts';
import { readAll, refuseAll } from './mistakes.ts';
import { urlFault } from './redirect-uris.ts';
import { choice, type Proposal, readAlgorithm } from './submission.ts';

const MODE = 'backchannel_token_delivery_mode';
const ENDPOINT = 'backchannel_client_notification_endpoint';
const ALGORITHM = 'backchannel_authentication_request_signing_alg';
const USER_CODE = 'backchannel_user_code_parameter_supported';

function readDelivery(proposal: Proposal): JsonObject {
  const mode = choice(proposal, MODE, proposal.offer.cibaModes);
  const endpoint = proposal.claims[ENDPOINT];
  if (mode === 'poll' && endpoint !== undefined)
    throw invalidMetadata(`${ENDPOINT} must be left out when ${MODE} is 'poll'.`);
  if (mode !== 'poll') {
    const fault = typeof endpoint === 'string' ? urlFault(endpoint) : 'is not an https URL';
    if (fault)
      throw invalidMetadata(`${ENDPOINT} is ${shown(endpoint)}, which ${fault}. The mode '${mode}' needs one.`);
  }
  return { [MODE]: mode, [ENDPOINT]: endpoint };
}

function readUserCode({ claims }: Proposal): false {
  if ((claims[USER_CODE] ?? false) === false) return false;
  throw invalidMetadata(`${USER_CODE} is ${shown(claims[USER_CODE])}; it must be false or left out.`);
}

/** The four CIBA claims, which are allowed only with the CIBA grant. A version without CIBA ignores them. */
export function readBackchannel(proposal: Proposal, grantTypes: readonly string[]): JsonObject {
  const { claims, offer, settings } = proposal;
  if (!grantTypes.includes(CIBA)) {
    const known = VERSIONS[settings.version].grantTypes.includes(CIBA) ? [MODE, ENDPOINT, ALGORITHM, USER_CODE] : [];
    // Generated clients send `false` for a flag that nobody set.
    const strays = known.filter((name) => claims[name] !== undefined && claims[name] !== false);
    refuseAll(strays.map((name) => invalidMetadata(`${name} needs '${CIBA}' in grant_types. Send both or neither.`)));
    return {};
  }
  // `readGrantTypes` refuses the grant type, so these claims need no refusal of their own.
  if (!offer.grantTypes.includes(CIBA)) return {};

  const [delivery, userCode, algorithm] = readAll(
    () => readDelivery(proposal),
    () => readUserCode(proposal),
    () => readAlgorithm(proposal, ALGORITHM, offer.requestObjectAlgorithms),
  );
  return { ...delivery, [ALGORITHM]: algorithm, backchannel_user_code_parameter: userCode };
}
