import type { Request } from '../checks/body.ts';
import type { Statement } from '../checks/statement.ts';
import { MARKER, type Tpp } from '../domain/client.ts';
import { invalidMetadata, invalidStatement } from '../domain/refusal.ts';
import { shown } from '../text.ts';
import { dated } from '../time.ts';

export function checkNotOlder({ issuedAt }: Statement, client: Tpp): void {
  if (issuedAt >= client[MARKER].statement_iat) return;
  const description = `The software statement's iat is ${dated(issuedAt)}, before that of the one on record. Send that one or a newer one.`;
  throw invalidStatement(description, 'statement');
}

/** An update must keep the client's id, software, firm and environment, stay signed, and bring no older statement. */
export function checkUpdate(client: Tpp, request: Request, statement: Statement): void {
  const marker = client[MARKER];
  if (marker.signed && !request.jws) {
    throw invalidMetadata(
      'This client registered with a signed request, so an update must be signed too.',
      'signature',
    );
  }
  const { client_id: clientId = client.client_id } = request.claims;
  if (clientId !== client.client_id) {
    throw invalidMetadata(
      `client_id is ${shown(clientId)}. Leave it out, or send ${shown(client.client_id)}.`,
      'metadata',
    );
  }
  for (const [name, sent, stored] of [
    ['software_id', statement.softwareId, client.software_id],
    ['org_id', statement.orgId, marker.org_id],
    ['software_environment', statement.environment, marker.environment],
  ]) {
    if (sent === stored) continue;
    throw invalidMetadata(
      `The software statement's ${name} is ${shown(sent)}, and an update cannot change it from ${shown(stored)}. ` +
        'Register a new client.',
      'metadata',
    );
  }
  checkNotOlder(statement, client);
}
