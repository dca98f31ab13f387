import type { StoredClient, Tpp, UsedCertificate } from '../domain/client.ts';
import type { Status } from './contract.ts';

type Known = Pick<Status, 'suspended' | 'revision'> | undefined;

/** Reads a status that a server sent as "<1 if suspended, or 0> <revision>". */
export function briefStatus(text: string | undefined): Known {
  return text ? { suspended: text.startsWith('1'), revision: text.slice(2) } : undefined;
}

/** A store's answer to `find`, from all that it read in one step. */
export function found(payload: Tpp, software: Known, firm: Known, certificate?: UsedCertificate): StoredClient<Tpp> {
  const stored: StoredClient<Tpp> = { payload, suspended: Boolean(software?.suspended || firm?.suspended) };
  if (certificate) stored.certificate = certificate;
  if (software || firm) stored.statusRevisions = [software?.revision, firm?.revision];
  return stored;
}
