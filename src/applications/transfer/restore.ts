import { z } from 'zod';
import { refuseAll } from '../../checks/metadata/mistakes.ts';
import { allRoleScopes, scopesOfRoles } from '../../checks/offer/roles.ts';
import { type Configured, serve } from '../../checks/offer/served.ts';
import type { CheckSettings } from '../../checks/settings.ts';
import { exportedConsent } from '../../consents/exported.ts';
import { MARKER, type Payload, type Tpp } from '../../domain/client.ts';
import type { Environment } from '../../domain/directories.ts';
import { partiesOf } from '../../domain/parties.ts';
import { invalidMetadata, Refusal } from '../../domain/refusal.ts';
import { newRevision } from '../../storage/changes.ts';
import {
  anyOf,
  DIRECTORY_ID,
  DIRECTORY_ID_RULE,
  type JsonObject,
  listOf,
  messageOf,
  shown,
  words,
} from '../../text.ts';
import { parseJws } from '../../trust/jws.ts';
import { environmentsOf } from '../../trust/keystores/directory.ts';
import { type CheckedRecord, checkIssueTime } from './checked-record.ts';
import { FORMAT } from './export.ts';

/** The bank's configuration, as far as it decides whether a complete client is acceptable. */
export interface ClientRules extends Configured {
  /** Gives a client's metadata as the provider would store it, or refuses. */
  readonly validate: (metadata: Payload) => Payload;
}

const environment = z.enum(['sandbox', 'production']);
const ID_RULE = `expected ${DIRECTORY_ID_RULE}`;
const id = z.string().regex(DIRECTORY_ID, ID_RULE);
const time = z.number().nonnegative().lt(1e11);

const exported = z.discriminatedUnion('type', [
  z
    .object({ type: z.literal('suspension'), environment, softwareId: z.string(), orgId: id.optional() })
    .refine(({ softwareId, orgId }) => (orgId ? softwareId === '' : id.safeParse(softwareId).success), {
      path: ['softwareId'],
      error: `${ID_RULE}, or nothing beside an orgId`,
    }),
  z.object({ type: z.literal('consent'), consent: exportedConsent }),
  z.object({
    type: z.literal('application'),
    status: z.enum(['active', 'suspended']),
    suspendedWithFirm: z.boolean().optional(),
    certificate: z
      .object({
        subject: z.string().max(1000),
        issuer: z.string().max(1000).optional(),
        thumbprint: id,
        expiresAt: z.int().nonnegative().lt(1e12),
      })
      .optional(),
    client: z.looseObject({
      client_id: z.string().min(1).max(128),
      client_id_issued_at: z.number(),
      // With no scope at all, the provider would allow every scope.
      scope: z.string().regex(/\S/, 'expected at least one scope'),
      token_endpoint_auth_method: z.string().refine((method) => method !== 'none', "a TPP cannot have 'none'"),
      redirect_uris: z.array(z.string()).optional(),
      jwks: z.never("a TPP's keys come from its keystore alone").optional(),
      jwks_uri: z.string(),
      software_id: id,
      software_statement: z.string(),
      [MARKER]: z.looseObject({
        environment,
        directory: z.string().optional(),
        org_id: id,
        signed: z.boolean(),
        statement_iat: z.number(),
        updated_at: time,
        token_hash: z.string().optional(),
        defaults: z.looseObject({}).optional(),
      }),
    }),
  }),
]);

/** The refusals for a record that does not match the import's `restore` option. */
export const WRONG_KIND = {
  withRestore: "It is not a record of an export. Import another server's registration response without restore.",
  withoutRestore: "It is from this package's export. Import it with restore.",
};

/**
 * A registration response may have a `format` claim from its statement, but it also has `client_id` at the top level.
 */
export function isExported(record: JsonObject): boolean {
  return record.format !== undefined && record.client_id === undefined;
}

function parse(record: JsonObject): z.output<typeof exported> {
  if (!isExported(record)) throw invalidMetadata(WRONG_KIND.withRestore);
  if (record.format !== FORMAT)
    throw invalidMetadata(
      `Its format is ${shown(record.format)}, and this release reads the number ${FORMAT}. Use the release that wrote it, or a later one.`,
    );
  const { data, error } = exported.safeParse(record);
  if (data) return data;
  // Not `z.prettifyError`, since a report has one line for each record.
  const faults = error.issues.map(({ path, message }) => `${z.core.toDotPath(path)}: ${message}`);
  throw invalidMetadata(`It is not as export wrote it. ${faults.join('; ')}.`);
}

function checkEnvironment(given: Environment, { directories }: CheckSettings): void {
  const own = environmentsOf(directories);
  if (!own.includes(given)) throw invalidMetadata(`Its environment is '${given}'; this bank has ${anyOf(own)}.`);
}

function claimsOf(client: Tpp): JsonObject {
  try {
    return parseJws(client.software_statement).claims;
  } catch (error) {
    throw invalidMetadata(`software_statement is not a compact JWS: ${messageOf(error)}.`);
  }
}

/**
 * Checks that a client agrees with its statement. The statement's signature is not verified again, because the
 * directory may have retired its key, or be unreachable.
 */
function checkAgreement(
  client: Tpp,
  redirectUris: readonly string[],
  { directories, roleScopes }: CheckSettings,
): void {
  const claims = claimsOf(client);
  const marker = client[MARKER];
  const refuse = (what: string, name: string): Error =>
    invalidMetadata(
      `It disagrees with its statement: it has ${what}, and the statement's ${name} is ${shown(claims[name])}.`,
    );

  if (marker.environment !== String(claims.software_environment).toLowerCase())
    throw refuse(`the environment '${marker.environment}'`, 'software_environment');
  for (const [field, value, name] of [
    ['software_id', client.software_id, 'software_id'],
    ['jwks_uri', client.jwks_uri, 'software_jwks_endpoint'],
    ['org_id', marker.org_id, 'org_id'],
    ['statement_iat', marker.statement_iat, 'iat'],
  ] as const) {
    if (value !== claims[name]) throw refuse(`the ${field} ${shown(value)}`, name);
  }
  const uri = redirectUris.find((given) => !listOf(claims.software_redirect_uris).includes(given));
  if (uri !== undefined) throw refuse(`the redirect URI ${shown(uri)}`, 'software_redirect_uris');

  const given = scopesOfRoles(listOf(claims.software_roles), roleScopes);
  const scope = words(client.scope).find((name) => allRoleScopes(roleScopes).includes(name) && !given.includes(name));
  if (scope) throw refuse(`the scope ${shown(scope)}`, 'software_roles');

  // The client's keystore will be fetched under this directory's CAs, so it must be the one that issued the statement.
  const named = directories.find((directory) => directory.id === marker.directory);
  if (named && (named.issuer !== claims.iss || named.environment !== marker.environment))
    throw refuse(`the ${named.environment} directory of ${shown(named.issuer)}`, 'iss');
}

/** The reasons why today's configuration would refuse some or all of a client's calls. */
export function faultsOf(client: Tpp, rules: ClientRules): string[] {
  const { metadata, dropped, directoryFault } = serve(client, rules);
  const faults = [...(directoryFault ? [directoryFault] : []), ...dropped.map(({ description }) => description)];
  try {
    rules.validate(metadata);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    faults.push(error.error_description);
  }
  return faults;
}

/** Reads a record of our own export. */
export function readExported(record: JsonObject, rules: ClientRules, now: number): CheckedRecord {
  const { settings } = rules;
  const data = parse(record);
  if (data.type === 'consent') return { consent: data.consent };
  if (data.type === 'suspension') {
    const { environment, softwareId, orgId } = data;
    checkEnvironment(environment, settings);
    return { suspension: orgId ? { environment, orgId } : { environment, softwareId } };
  }
  const client: Tpp = { ...data.client, [MARKER]: { ...data.client[MARKER], revision: newRevision() } };
  checkEnvironment(client[MARKER].environment, settings);
  checkIssueTime(client.client_id_issued_at, now);
  checkAgreement(client, data.client.redirect_uris ?? [], settings);
  refuseAll(faultsOf(client, rules).map((fault) => invalidMetadata(fault)));
  const [software, firm] = partiesOf(client);
  const suspension = data.suspendedWithFirm ? firm : software;
  return { client, certificate: data.certificate, ...(data.status === 'suspended' && { suspension }) };
}
