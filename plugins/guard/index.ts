import { interactionIdOf } from '../../src/domain/interaction-id.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { GuardError, type GuardOptions, type Requirement, type TokenGuard } from './api.ts';
import { checksFor } from './checks.ts';
import { answerTo, outageWarner } from './explain.ts';
import { forExpress, forFastify, forKoa, type Judge } from './frameworks.ts';
import { readGuardOptions, readRequirement } from './settings.ts';

export { GuardError, type GuardOptions, type Requirement, type TokenGuard, type VerifiedTpp } from './api.ts';

/**
 * Checks TPPs' access tokens in a resource server, by asking the provider on every call. Throws on a wrong option.
 *
 * @example
 * const guard = tokenGuard({ issuer, clientId, clientSecret, environment: 'production', errors: 'open-banking' });
 * koaApp.use(guard.koa({ scope: 'accounts', customer: true }));
 */
export function tokenGuard(options: GuardOptions): TokenGuard {
  const settings = readGuardOptions(options);
  const check = checksFor(settings);
  const warnOfOutage = outageWarner();

  function judgeFor(requirement: Requirement): Judge {
    const needs = readRequirement(requirement);
    return (request, interactionId) =>
      check(request, needs).catch((error) => {
        if (!(error instanceof Refusal)) throw error;
        warnOfOutage(error);
        return new GuardError(answerTo(error, { request, interactionId, needs }, settings), error.cause);
      });
  }

  return {
    koa: (requirement) => forKoa(judgeFor(requirement)),
    express: (requirement) => forExpress(judgeFor(requirement)),
    fastify: (requirement) => forFastify(judgeFor(requirement)),
    async verify(request, requirement) {
      const verdict = await judgeFor(requirement)(request, interactionIdOf(request));
      if (verdict instanceof GuardError) throw verdict;
      return verdict;
    },
  };
}
