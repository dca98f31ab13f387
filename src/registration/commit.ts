import type { Offer } from '../checks/offer/offer.ts';
import { defaultsFor } from '../checks/offer/served.ts';
import { type Origin, subjectOf } from '../domain/audit.ts';
import { MARKER, type Marker, type Payload, type Tpp } from '../domain/client.ts';
import { isFirm } from '../domain/parties.ts';
import { invalidMetadata, invalidToken, Refusal, unapprovedStatement, unavailable } from '../domain/refusal.ts';
import { newRevision, rewrite, storing, suspenderOf, writeClient } from '../storage/changes.ts';
import type { Outcome } from '../storage/contract.ts';
import { shown } from '../text.ts';
import { epoch } from '../time.ts';
import type { Admission } from './admit.ts';
import { hashOf, newRegistrationToken } from './management.ts';
import type { Registrar } from './registrar.ts';
import { checkNotOlder } from './update-rules.ts';

/** A stored client, and the registration access token that was made for it, if one was. */
export interface Committed {
  readonly client: Tpp;
  readonly registrationToken: string | undefined;
}

export function suspended(): Refusal {
  return new Refusal(403, 'access_denied', 'The bank has suspended this software. Contact the bank.');
}

function refusalFor(outcome: Exclude<Outcome, 'written'> | 'gone', { statement }: Admission, limit: number): Refusal {
  switch (outcome) {
    case 'full':
      return invalidMetadata(
        `The software_id ${shown(statement.softwareId)} has reached this bank's limit of ${limit} clients. Update or delete one.`,
        'policy',
      );
    case 'replayed':
      return invalidMetadata("The request's jti was used before. Sign a new request with a new jti.", 'replay');
    case 'gone':
      return invalidToken('The client has been deleted.');
    case 'changed':
      return unavailable('The bank chose a client id that is in use, or was');
  }
}

/** A registration that races a suspension may be stored, and is then stopped like the software's other clients. */
async function add(registrar: Registrar, client: Tpp, once: Admission['once'], origin: Origin): Promise<Outcome> {
  const { registry, clients, settings } = registrar;
  const [suspender, hosts] = await Promise.all([suspenderOf(registry, client), clients.inAdapter(client.client_id)]);
  if (suspender) {
    const [name, id] = isFirm(suspender) ? ['org_id', client[MARKER].org_id] : ['software_id', client.software_id];
    throw unapprovedStatement(`The bank has suspended ${name} ${shown(id)}. Contact the bank.`, 'policy');
  }
  if (hosts) return 'changed';
  const change = { ...storing(client, undefined), limit: settings.maxClientsPerSoftware, once };
  return writeClient(registrar, change, { type: 'registered', ...origin, ...subjectOf(client) });
}

/**
 * Stores the provider's record of an admitted client. The client limit (check 10) and the `jti` (check 11) are tested
 * atomically with the write.
 */
export async function commit(
  registrar: Registrar & { readonly offer: Offer },
  admission: Admission,
  clientId: string,
  record: Payload,
  origin: Origin,
): Promise<Committed> {
  const { leftovers, settings, offer } = registrar;
  const { statement, existing, signed, once, metadata } = admission;
  const registrationToken = existing || signed ? undefined : newRegistrationToken(clientId);
  const marker: Marker = {
    environment: statement.environment,
    directory: statement.keystore.directory?.id,
    org_id: statement.orgId,
    signed,
    token_hash: registrationToken && hashOf(registrationToken),
    statement_iat: statement.issuedAt,
    updated_at: epoch(),
    revision: newRevision(),
    ...defaultsFor(offer, metadata),
  };
  // Not a spread: on Node 20, adding properties to a spread object makes a new hidden class each time, which is slow.
  const client: Tpp = Object.assign({}, record, {
    client_id: clientId,
    client_id_issued_at: Number(record.client_id_issued_at),
    // A host's validator may narrow the scope. With none at all, the provider would allow every scope.
    scope: String(record.scope || metadata.scope),
    jwks_uri: statement.keystore.url,
    software_id: statement.softwareId,
    software_statement: statement.compact,
    [MARKER]: marker,
  });

  const limit = settings.maxClientsPerSoftware;
  if (once && (await leftovers.isUsed(once.key))) throw refusalFor('replayed', admission, limit);

  const updated = (current: Tpp): Tpp => {
    checkNotOlder(statement, current);
    return {
      ...client,
      [MARKER]: { ...marker, signed: current[MARKER].signed, token_hash: current[MARKER].token_hash },
    };
  };
  const written = existing
    ? await rewrite(registrar, existing, updated, { type: 'updated', ...origin, ...subjectOf(client) }, once)
    : { client, outcome: await add(registrar, client, once, origin) };
  if (written.outcome !== 'written') throw refusalFor(written.outcome, admission, limit);
  return { client: written.client, registrationToken };
}
