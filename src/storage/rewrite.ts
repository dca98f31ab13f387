import { randomUUID } from 'node:crypto';
import type { Witness } from '../domain/audit.ts';
import { isStoredTpp, MARKER, type Tpp } from '../domain/client.ts';
import type { Conditions, Outcome, Registry } from './contract.ts';

/** Each failed attempt means that another writer succeeded, so only a flood of updates gets this far. */
const MAX_ATTEMPTS = 50;

/** 48 random bits, to tell one write from another. */
export function newRevision(): string {
  return randomUUID().slice(-12);
}

/** Changes a stored client. If another writer gets there first, `change` runs again on what that one wrote. */
export async function rewrite(
  registry: Registry,
  read: Tpp,
  change: (current: Tpp) => Tpp,
  { witness, ...conditions }: Pick<Conditions, 'once' | 'evenIfSuspended'> & { witness?: Witness } = {},
): Promise<{ outcome: Outcome; client: Tpp }> {
  for (let current = read, attempt = 1; ; attempt++) {
    const changed = change(current);
    const client = { ...changed, [MARKER]: { ...changed[MARKER], revision: newRevision() } };
    const outcome = await registry.write(client, { ...conditions, replaces: current[MARKER].revision }, witness);
    if (outcome !== 'changed' || attempt === MAX_ATTEMPTS) return { outcome, client };

    const stored = await registry.find(read.client_id);
    if (!isStoredTpp(stored)) return { outcome: 'gone', client };
    current = stored.payload;
  }
}
