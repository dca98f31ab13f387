import { hash } from 'node:crypto';
import type Provider from 'oidc-provider';
import { ownStore } from '../../src/storage/adapter.ts';
import { newRevision } from '../../src/storage/changes.ts';
import { Replayed } from '../../src/storage/model-adapter.ts';
import { epoch } from '../../src/time.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { endOfLifetime } from './assertion.ts';

/**
 * Lets only one request use a TPP's assertion, across all instances. The replay record expires as soon as the assertion
 * is too old to be accepted.
 */
export function guardReplays(installation: Installation, { ReplayDetection }: Provider): void {
  const { store, leftovers } = installation;
  const providers = ReplayDetection.unique.bind(ReplayDetection);
  const isAdapter = ownStore(installation.adapters('ReplayDetection')) === store;

  /** Our adapters throw on a replay. The provider expects `false`, and then throws its own error. */
  const inAdapter: typeof providers = (...args) =>
    providers(...args).catch((error) => (error instanceof Replayed ? false : Promise.reject(error)));

  ReplayDetection.unique = async (iss, jti, exp) => {
    const { assertion } = stateOf(currentContext(installation)).caller ?? {};
    if (!assertion || assertion.claims.iss !== iss || assertion.claims.jti !== jti) return inAdapter(iss, jti, exp);

    // A JWT's times may have fractions, and a time to live may not.
    const until = Math.ceil(Math.min(exp ?? Infinity, endOfLifetime(assertion)));
    if (isAdapter) return inAdapter(iss, jti, until);
    const key = `assertion:${hash('sha256', JSON.stringify([iss, jti]), 'base64url')}`;
    if (!(await store.values.claim(key, newRevision(), Math.max(until - epoch(), 1)))) return false;
    return leftovers.mayHaveUsed(assertion.claims) ? inAdapter(iss, jti, until) : true;
  };
}
