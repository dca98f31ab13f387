import type { Licence } from '../../src/domain/licence.ts';
import { isObject, isStringList, type JsonObject, shown, textOf } from '../../src/text.ts';

// Only an explicit answer ends a licence or a role. What is missing or unreadable throws, which counts as an outage.

export const ORGANISATION = 'urn:openbanking:organisation:1.0';
const SOFTWARE = 'urn:openbanking:softwarestatement:1.0';
const DOMAINS = 'urn:openbanking:authorisationdomainstatus:1.0';
/** The two schemas that hold authorisations, and what each calls the role. */
const AUTHORITIES = {
  'urn:trustframework:competentauthorityclaims:1.1': 'Role',
  'urn:openbanking:competentauthorityclaims:1.0': 'Psd2Role',
};
const NOT_ACTIVE = /^(?:Withdrawn|Revoked|Requested|Rejected)$/i;

function memberOf(value: unknown, name: string): unknown {
  return isObject(value) ? value[name] : undefined;
}

function unreadable(name: string, value: unknown): Error {
  return new Error(`the directory's answer cannot be read, as ${name} is ${shown(value)}`);
}

/** RFC 7643 section 2.5: an absent list, `null` and an empty list all mean "unassigned". */
function listIn(parent: unknown, name: string): unknown[] {
  const list = memberOf(parent, name) ?? [];
  if (!Array.isArray(list)) throw unreadable(name, list);
  return list;
}

function onlyOne(found: unknown[], what: string): JsonObject {
  const [first] = found;
  if (!isObject(first)) throw new Error(`the directory's answer does not have ${what}`);
  if (found.length > 1) throw new Error(`the directory's answer has ${what} more than once`);
  return first;
}

/** The firm's active roles in `memberStates`. Undefined if its record lists no authorisations at all. */
function rolesOfFirm(firm: JsonObject, memberStates: readonly string[]): string[] | undefined {
  const authorisations = Object.entries(AUTHORITIES).flatMap(([schema, roleName]) =>
    listIn(firm[schema], 'Authorisations').map((entry) => ({
      state: memberOf(entry, 'MemberState'),
      active: memberOf(entry, 'Active'),
      role: memberOf(entry, roleName),
    })),
  );
  if (authorisations.length === 0) return undefined;
  return authorisations.flatMap(({ state, active, role }) => {
    if (active === false) return [];
    if (typeof state !== 'string' || !/^[A-Z]{2}$/.test(state))
      throw unreadable("an authorisation's MemberState", state);
    if (!memberStates.includes(state)) return [];
    if (active !== true) throw unreadable("an authorisation's Active", active);
    if (typeof role !== 'string') throw unreadable("an authorisation's role", role);
    return role;
  });
}

/** The software's roles that its firm still holds. A software that lists no roles has all of the firm's. */
function rolesOf(software: JsonObject, firmRoles: string[] | undefined): string[] | undefined {
  const own = listIn(software, 'Roles');
  if (!isStringList(own)) throw unreadable("the software's Roles", own);
  return own.length > 0 ? own.filter((role) => firmRoles?.includes(role) ?? true) : firmRoles;
}

/** The firm's status in the software's authorisation domain. Undefined if the directory does not say. */
function domainStatus(firm: JsonObject, domain: unknown): unknown {
  if (domain === undefined || domain === null) return undefined;
  if (!textOf(domain)) throw unreadable("the software's AuthorizationDomain", domain);
  const entries = listIn(firm[DOMAINS], 'Status').filter((entry) => memberOf(entry, 'AuthorizationDomain') === domain);
  const statuses = new Set(entries.map((entry) => memberOf(entry, 'Status') ?? ''));
  if (statuses.size > 1)
    throw new Error(`the directory's answer has more than one status for the domain ${shown(domain)}`);
  return [...statuses][0];
}

/**
 * One software's licence, from a SCIM list of participants. The ids are matched again, in case the server ignored the
 * filter.
 */
export function licenceIn(
  list: JsonObject,
  { orgId, softwareId }: { orgId: string; softwareId: string },
  memberStates: readonly string[],
): Licence {
  const firm = onlyOne(
    listIn(list, 'Resources').filter((found) => memberOf(memberOf(found, ORGANISATION), 'OBOrganisationId') === orgId),
    `the organisation ${shown(orgId)}`,
  );
  const status = memberOf(firm[ORGANISATION], 'status') ?? 'Active';
  if (NOT_ACTIVE.test(textOf(status) ?? ''))
    return { active: false, reason: `The organisation's status in the directory is ${status}.` };

  const software = onlyOne(
    listIn(firm[SOFTWARE], 'SoftwareStatements').filter((found) => memberOf(found, 'Id') === softwareId),
    `the software ${shown(softwareId)}`,
  );
  if (software.Active === false) return { active: false, reason: 'The software is not active in the directory.' };
  const domain = software.AuthorizationDomain;
  const inDomain = domainStatus(firm, domain) ?? 'Active';
  if (NOT_ACTIVE.test(textOf(inDomain) ?? ''))
    return { active: false, reason: `The organisation's status in the directory's ${domain} domain is ${inDomain}.` };

  if (software.Active !== true) throw unreadable("the software's Active", software.Active);
  if (textOf(status)?.toLowerCase() !== 'active') throw unreadable("the organisation's status", status);
  if (textOf(inDomain)?.toLowerCase() !== 'active') throw unreadable("the status in the software's domain", inDomain);

  const roles = rolesOf(software, rolesOfFirm(firm, memberStates));
  return { active: true, ...(roles && { roles: [...new Set(roles)] }) };
}
