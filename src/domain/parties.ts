import { MARKER, softwareKey, type Tpp } from './client.ts';
import type { Environment } from './directories.ts';

/** What the bank can suspend: a software, or a firm with all the software that it has or will have. */
export type Party =
  | { environment: Environment; softwareId: string; orgId?: undefined }
  | { environment: Environment; orgId: string; softwareId?: undefined };

/** The prefix of a firm's key. A software's key starts with its environment. */
export const FIRM = 'firm:';

export function partyKey({ environment, softwareId, orgId }: Party): string {
  return softwareId === undefined ? `${FIRM}${environment}:${orgId}` : softwareKey(environment, softwareId);
}

export function isFirm(key: string): boolean {
  return key.startsWith(FIRM);
}

export function partyOf(key: string): Party {
  const rest = isFirm(key) ? key.slice(FIRM.length) : key;
  const environment = rest.startsWith('production:') ? 'production' : 'sandbox';
  const id = rest.slice(environment.length + 1);
  return isFirm(key) ? { environment, orgId: id } : { environment, softwareId: id };
}

export function partiesOf({
  software_id: softwareId,
  [MARKER]: { environment, org_id: orgId },
}: Tpp): [software: Party, firm: Party] {
  return [
    { environment, softwareId },
    { environment, orgId },
  ];
}

export function firmOf(client: Tpp): string {
  return partyKey(partiesOf(client)[1]);
}
