import { hash } from 'node:crypto';
import type Provider from 'oidc-provider';
import { ownStore } from '../../src/storage/adapter.ts';
import { Replayed } from '../../src/storage/records.ts';
import { newRevision } from '../../src/storage/rewrite.ts';
import { epoch } from '../../src/time.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { endOfLifetime } from './assertion.ts';

/** Gives a TPP's assertion one winner across instances, and a replay record that lives no longer than it is needed. */
export function guardReplays(installation: Installation, { ReplayDetection }: Provider): void {
  const { store, settings } = installation;
  const providers = ReplayDetection.unique.bind(ReplayDetection);
  const apart = ownStore(installation.adapters('ReplayDetection')) === store ? undefined : store;

  /** Our adapters throw for the losers of a race. The provider's callers expect `false`, and have their own errors. */
  const inAdapter: typeof providers = (...args) =>
    providers(...args).catch((error) => (error instanceof Replayed ? false : Promise.reject(error)));

  ReplayDetection.unique = async (iss, jti, exp) => {
    const { stored, assertion } = stateOf(currentContext(installation)).caller ?? {};
    if (!stored || assertion?.claims.iss !== iss || assertion.claims.jti !== jti) return inAdapter(iss, jti, exp);

    // A JWT's times may have fractions, and a time to live may not.
    const until = Math.ceil(Math.min(exp ?? Infinity, endOfLifetime(assertion)));
    if (!apart) return inAdapter(iss, jti, until);
    const key = `assertion:${hash('sha256', JSON.stringify([iss, jti]), 'base64url')}`;
    if (!(await apart.values.claim(key, newRevision(), Math.max(until - epoch(), 1)))) return false;
    // An instance that has no store yet, or none any more, also serves such a client, and looks only in the adapter.
    return settings.store && !stored.fromBeforeStore ? true : inAdapter(iss, jti, until);
  };
}
