import type { Tpp } from '../domain/client.ts';
import type { Licence } from '../domain/licence.ts';
import { invalidClient, invalidMetadata, unapprovedStatement } from '../domain/refusal.ts';
import { type JsonObject, shown, words } from '../text.ts';
import { describeLoss, licenseeOf } from '../trust/licences.ts';
import type { Trust } from '../trust/trust.ts';
import type { Submission } from './metadata/submission.ts';
import { withinRoles } from './offer/roles.ts';

/**
 * Part of check 10. It runs this late because a statement is no secret, and only the software itself may learn why it
 * lost its licence. A scope of a lost role is refused if it was requested, and dropped from the result if it was a
 * default.
 */
export async function checkLicence(
  { licences }: Trust,
  { settings, statement, claims, roleScopes, existing }: Submission,
  metadata: JsonObject,
): Promise<JsonObject> {
  const licence = await (existing ? licences.current(statement) : licences.require(statement));
  if (!licence.active) throw unapprovedStatement(describeLoss(licence));
  if (!licence.roles) return metadata;

  const held = `The software is authorised for the roles ${shown(licence.roles)}`;
  if (withinRoles(roleScopes, licence.roles, settings.roleScopes).length === 0)
    throw unapprovedStatement(`${held}, and for none of its statement's software_roles ${shown(statement.roles)}.`);

  const scopes = words(String(metadata.scope));
  const allowed = withinRoles(scopes, licence.roles, settings.roleScopes);
  const lost = words([claims.scope ?? []].flat().join(' ')).find((scope) => !allowed.includes(scope));
  if (lost) throw invalidMetadata(`scope has ${shown(lost)}. ${held}, which do not give it.`);
  return { ...metadata, scope: allowed.join(' ') };
}

/** Refuses a registered client that has lost its licence. */
export async function verifyLicence({ licences }: Trust, client: Tpp): Promise<Licence> {
  const licence = await licences.current(licenseeOf(client));
  if (!licence.active) throw invalidClient(describeLoss(licence));
  return licence;
}
