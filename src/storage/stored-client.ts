import type { StoredClient, Tpp, UsedCertificate } from '../domain/client.ts';
import type { ParseClient, Status } from './contract.ts';

type BriefStatus = Pick<Status, 'suspended' | 'revision'> | undefined;

/** A store's answer to `find`, from all that it read in one step. */
export function storedClient(
  payload: Tpp,
  software: BriefStatus,
  firm: BriefStatus,
  certificate: UsedCertificate | undefined,
): StoredClient<Tpp> {
  const stored: StoredClient<Tpp> = { payload, suspended: Boolean(software?.suspended || firm?.suspended) };
  if (certificate) stored.certificate = certificate;
  if (software || firm) stored.statusRevisions = [software?.revision, firm?.revision];
  return stored;
}

/** A server sends a status as "<1 if suspended, or 0> <revision>". */
function readStatus(text: string | undefined): BriefStatus {
  return text ? { suspended: text.startsWith('1'), revision: text.slice(2) } : undefined;
}

/** The same answer, from the texts that a server sent. */
export function readStoredClient(
  parse: ParseClient,
  json?: string,
  certificate?: string,
  software?: string,
  firm?: string,
): StoredClient<Tpp> | undefined {
  if (json === undefined) return undefined;
  return storedClient(parse(json), readStatus(software), readStatus(firm), certificate && JSON.parse(certificate));
}
