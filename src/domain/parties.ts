import type { Index } from '../storage/contract.ts';
import { isTpp, MARKER, type Payload, softwareKey, softwareOf, type Tpp } from './client.ts';
import type { Environment } from './directories.ts';

/** What the bank can suspend: a software, or a firm with all the software that it has or will have. */
export type Party =
  | { environment: Environment; softwareId: string; orgId?: undefined }
  | { environment: Environment; orgId: string; softwareId?: undefined };

/** Starts a firm's key. A software's starts with its environment. */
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

/**
 * A store knows a client's firm only from its search text, which is in lower case. So it files each suspended firm under
 * this key, and gives all that it has there to `hasFirmOf`.
 */
export function firmGroup(key: string): string {
  return key.toLowerCase();
}

export function hasFirmOf(payload: Payload, firms: readonly string[]): boolean {
  return firms.length > 0 && isTpp(payload) && firms.includes(firmOf(payload));
}

/** Whether an index holds a suspension of a client's software or of its firm. */
export async function stops(index: Index | undefined, client: Tpp): Promise<boolean> {
  if (!index) return false;
  return (await Promise.all([index.isSuspended(softwareOf(client)), index.isSuspended(firmOf(client))])).includes(true);
}
