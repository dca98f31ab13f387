import { isTpp, type Payload, softwareOf, type Tpp } from '../domain/client.ts';
import { firmOf } from '../domain/parties.ts';
import type { Index } from './contract.ts';

/**
 * The key under which a store files a suspended firm. A store knows a client's firm only from its search text, which is
 * in lower case. So it returns every firm under this key, and `hasFirmOf` compares them exactly.
 */
export function firmGroup(key: string): string {
  return key.toLowerCase();
}

export function hasFirmOf(payload: Payload, firms: readonly string[]): boolean {
  return firms.length > 0 && isTpp(payload) && firms.includes(firmOf(payload));
}

/** Whether an index holds a suspension of a client's software or of its firm. */
export async function stops(index: Index, client: Tpp): Promise<boolean> {
  return (await Promise.all([index.isSuspended(softwareOf(client)), index.isSuspended(firmOf(client))])).includes(true);
}
