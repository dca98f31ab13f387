import { checkApproval } from '../../checks/approval.ts';
import { checkIssuer } from '../../checks/issuer.ts';
import { readMetadata } from '../../checks/metadata/metadata.ts';
import type { Offer } from '../../checks/offer/offer.ts';
import { defaultsFor } from '../../checks/offer/served.ts';
import { CIBA } from '../../checks/offer/versions.ts';
import { verifyImportedStatement } from '../../checks/statement.ts';
import { MARKER, type Marker, type Payload, type Tpp } from '../../domain/client.ts';
import { invalidMetadata } from '../../domain/refusal.ts';
import { newRevision } from '../../storage/changes.ts';
import { isStringList, type JsonObject, listOf, shown } from '../../text.ts';
import type { BackOffice } from '../back-office.ts';
import { type CheckedRecord, checkIssueTime } from './checked-record.ts';
import { type ClientRules, isExported, WRONG_KIND } from './restore.ts';

/** The specification stops at 36, but a stock oidc-provider gives ids of 43 characters and secrets of 86. */
const CREDENTIAL = /^[!-~]{1,128}$/;
const CREDENTIAL_RULE = '1 to 128 ASCII characters without spaces';

/** WSO2 gives a time as a string. */
function numeric(value: unknown): unknown {
  return typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
}

/** The record without its empty claims, and without the grant types that this bank does not offer. */
function offeredClaims(record: JsonObject, { grantTypes }: Offer): JsonObject {
  const claims = Object.fromEntries(Object.entries(record).filter(([, value]) => value !== null && value !== ''));
  const asked = claims.grant_types;
  if (isStringList(asked) && asked.length > 0)
    claims.grant_types = [...asked.filter((type) => grantTypes.includes(type)), 'client_credentials'];
  if (!grantTypes.includes(CIBA)) for (const name in claims) if (name.startsWith('backchannel_')) delete claims[name];
  return claims;
}

/** WSO2 gives every client a secret. It is kept only if the client's authentication method uses it. */
function readSecret({ client_secret: secret, client_secret_expires_at: end = 0 }: JsonObject, method: string): Payload {
  if (!method.startsWith('client_secret_')) return {};
  if (typeof secret !== 'string' || !CREDENTIAL.test(secret))
    throw invalidMetadata(`${method} needs a client_secret of ${CREDENTIAL_RULE}.`);
  const expiresAt = numeric(end);
  if (!Number.isSafeInteger(expiresAt) || Number(expiresAt) < 0)
    throw invalidMetadata(`client_secret_expires_at is ${shown(end)}; it must be seconds since 1970, or 0 for never.`);
  return { client_secret: secret, client_secret_expires_at: expiresAt };
}

/** Reads another server's registration response: checks 3, 4, 5 and 9, as far as they need no caller. */
export async function readForeign(
  record: JsonObject,
  { settings, trust, offer, validate }: BackOffice & ClientRules,
  { now, isTrusted }: { now: number; isTrusted: boolean },
): Promise<CheckedRecord> {
  if (isExported(record)) throw invalidMetadata(WRONG_KIND.withoutRestore);
  const claims = offeredClaims(record, offer);
  const clientId = claims.client_id;
  if (typeof clientId !== 'string' || !CREDENTIAL.test(clientId))
    throw invalidMetadata(`client_id is ${shown(clientId)}; it must be ${CREDENTIAL_RULE}.`);

  const request = { claims, jws: undefined };
  const claimed = checkIssuer(request, settings);
  const statement = await verifyImportedStatement(claimed, settings, trust.keystores, { now, isTrusted });
  const roleScopes = checkApproval(statement, undefined, settings);
  const metadata = readMetadata({ ...request, settings, offer, statement, roleScopes });
  // RFC 7591 lets a server omit the time. Fall back on the statement's `iat`, which is the same on every run.
  const issuedAt = numeric(claims.client_id_issued_at) ?? statement.issuedAt;
  checkIssueTime(issuedAt, now);

  const { softwareId, environment, keystore } = statement;
  const identity = {
    client_id: clientId,
    client_id_issued_at: Math.floor(Number(issuedAt)),
    jwks_uri: keystore.url,
    software_id: softwareId,
    software_statement: statement.compact,
  };
  const secret = readSecret(claims, String(metadata.token_endpoint_auth_method));
  const validated = validate({ ...metadata, ...secret, ...identity });
  const marker: Marker = {
    environment,
    directory: keystore.directory?.id,
    org_id: statement.orgId,
    // An imported client has no registration access token, so it must update itself by signed request.
    signed: true,
    statement_iat: statement.issuedAt,
    updated_at: now,
    revision: newRevision(),
    ...defaultsFor(offer, metadata),
  };
  // A host's validator may narrow the scope. With none at all, the provider would allow every scope.
  const client: Tpp = { ...validated, ...identity, scope: String(validated.scope || metadata.scope), [MARKER]: marker };
  return { client };
}

/**
 * The fields of a client that come from its record, to tell whether a repeated import is `unchanged`. The provider's
 * defaults and the time of the import are left out.
 */
export function recordedPart(client: Tpp): unknown {
  const decided =
    /^(?:client_(?:id|secret)|software_statement|redirect_uris|response_types|scope|application_type|token_endpoint_auth|tls_client_auth|id_token_signed|request_object_signing|backchannel_(?:token|client|auth))/;
  return {
    ...Object.fromEntries(Object.entries(client).filter(([name]) => decided.test(name))),
    grant_types: listOf(client.grant_types).filter((type) => type !== 'implicit'),
  };
}
