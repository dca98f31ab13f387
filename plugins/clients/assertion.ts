import { hash } from 'node:crypto';
import type Provider from 'oidc-provider';
import { MAX_AGE } from '../../src/checks/claims.ts';
import { invalidClient } from '../../src/domain/refusal.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { newRevision } from '../../src/storage/changes.ts';
import { Replayed } from '../../src/storage/model-adapter.ts';
import { isObject, textOf } from '../../src/text.ts';
import { CLOCK_SKEW, dated, epoch } from '../../src/time.ts';
import { type Jws, timeFault } from '../../src/trust/jws.ts';
import type { Host } from '../installation/host.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';

const NEW_ONE = 'Sign a new one, with iat now and exp a few minutes ahead, both in seconds.';

/**
 * Limits an assertion's age. The provider would accept any `exp`, and keep the replay record until then. It judges `exp`
 * and `nbf` by the host's own tolerance, and a fast clock puts both `nbf` and `iat` ahead, so each fault is named.
 */
export function checkLifetime({ claims: { iat, exp, nbf } }: Jws, { clockTolerance }: Host, now: number): void {
  const isEndless = iat === undefined && typeof exp === 'number' && exp > now + MAX_AGE + CLOCK_SKEW;
  const faults = [
    timeFault({ exp, nbf }, now, [], Infinity, clockTolerance),
    timeFault({ iat }, now, [], MAX_AGE),
    isEndless && `exp is ${dated(exp)}; with no iat it may be at most 24 hours ahead (the time is ${dated(now)})`,
  ].filter(Boolean);
  if (faults.length > 0) throw invalidClient(`The client assertion's ${faults.join('. Its ')}. ${NEW_ONE}`);
}

/** The last moment at which `checkLifetime` lets an assertion pass. */
function endOfLifetime({ claims: { iat } }: Jws): number {
  return typeof iat === 'number' ? Math.ceil(iat) + MAX_AGE + CLOCK_SKEW + 1 : Infinity;
}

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

/**
 * As an assertion's `aud`, the provider takes its issuer, and its endpoints on the host that the request named. With mTLS
 * aliases, discovery gives each endpoint at two addresses, and a proxy may hide which was called. A TPP may name either.
 */
export function acceptAliases({ config }: Installation, provider: Provider): void {
  const aliases = config.discovery?.mtls_endpoint_aliases;
  if (!isObject(aliases)) return;
  const { prototype } = provider.OIDCContext;
  const { clientJwtAuthExpectedAudience: byProvider } = prototype;
  prototype.clientJwtAuthExpectedAudience = function () {
    const accepted = byProvider.call(this);
    if (!isTppClient(this.client)) return accepted;
    const urls = ['token', this.route].flatMap((route) => {
      const alias = textOf(aliases[`${route}_endpoint`]);
      return alias ? [alias, provider.urlFor(route)] : [];
    });
    return new Set([...accepted, ...urls]);
  };
}
