import { MARKER, type StoredClient, type Tpp } from './client.ts';

/** The revision of a software or a firm that has never been suspended or resumed. */
export const UNCHANGED = 'none';

/** An application's revision joins those of its client, its software's suspension and its firm's. */
export function revisionOf({ payload, statusRevisions }: StoredClient<Tpp>): string {
  const [software = UNCHANGED, firm = UNCHANGED] = statusRevisions ?? [];
  return `${payload[MARKER].revision}.${software}.${firm}`;
}

export function partsOf(revision: string): Record<'client' | 'software' | 'firm', string | undefined> {
  const [client, software, firm] = revision.split('.');
  return { client, software, firm };
}
