import { Refusal, unavailable } from '../domain/refusal.ts';
import { isObject, type JsonObject, textOf } from '../text.ts';
import { awaitHook } from '../time.ts';
import { formatName } from '../trust/certificates/names.ts';
import type { Submission } from './metadata/submission.ts';

function refusedBy(error: unknown, description: unknown): Refusal {
  const code = typeof error === 'string' && /^[\w.:-]{1,100}$/.test(error) ? error : 'invalid_client_metadata';
  return new Refusal(400, code, textOf(description) ?? "The bank's policy does not allow this client.");
}

/** Check 10: the bank's `policy` hook allows the client. The client limit is tested later, as part of the write. */
export async function checkPolicy(
  { settings, statement, certificate, existing }: Submission,
  metadata: JsonObject,
): Promise<void> {
  if (!settings.policy) return;
  let verdict: unknown;
  try {
    const result = settings.policy({
      clientId: existing?.client_id,
      softwareId: statement.softwareId,
      orgId: statement.orgId,
      environment: statement.environment,
      statement: structuredClone(statement.claims),
      metadata: structuredClone(metadata),
      certificate: { subject: formatName(certificate.subject), thumbprint: certificate.thumbprint },
    });
    verdict = await awaitHook('policy', result);
  } catch (error) {
    // One of oidc-provider's own 400 errors is a refusal. Anything else is a fault, and its message stays in the bank.
    if (isObject(error) && error.expose === true && error.status === 400 && 'error' in error) {
      throw refusedBy(error.error, error.error_description);
    }
    throw unavailable("The bank's policy could not be checked", error);
  }
  // A hook in JavaScript may return `false` or a string, which must not count as approval.
  if (verdict === undefined || verdict === null || verdict === true) return;
  throw isObject(verdict) ? refusedBy(verdict.error, verdict.description) : refusedBy(undefined, verdict);
}
