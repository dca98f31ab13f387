import { partsOf, revisionOf } from '../domain/application.ts';
import type { StoredClient, Tpp } from '../domain/client.ts';
import { ApplicationsError } from './arguments.ts';

/** The `revision` of a change is no longer the current one. */
export class Outdated extends ApplicationsError {}

export function outdated(what: 'application' | 'suspension'): Outdated {
  return new Outdated(`The ${what} has changed since its revision was read, so nothing was changed`);
}

/** With no revision, any state will do. */
export function requireRevision(stored: StoredClient<Tpp>, revision: string | undefined): void {
  if (revision !== undefined && revision !== revisionOf(stored)) throw outdated('application');
}

/** The revision of a software's suspension, given as that or within the revision of one of its applications. */
export function softwareRevisionIn(revision: string, stored: StoredClient<Tpp>): string {
  const [seen, now] = [partsOf(revision), partsOf(revisionOf(stored))];
  if (seen.software === undefined) return revision;
  if (seen.client !== now.client || seen.firm !== now.firm) throw outdated('application');
  return seen.software;
}
