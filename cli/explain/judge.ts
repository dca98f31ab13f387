import { verifyTransport } from '../../src/checks/certificate.ts';
import { Checklist } from '../../src/checks/checklist.ts';
import { mistakesOf } from '../../src/checks/metadata/mistakes.ts';
import { fullOffer } from '../../src/checks/offer/offer.ts';
import { CHECKS, type Check, Refusal } from '../../src/domain/refusal.ts';
import { admit } from '../../src/registration/admit.ts';
import { dated } from '../../src/time.ts';
import { parsePresented } from '../../src/trust/certificates/presented.ts';
import { createTrust } from '../../src/trust/trust.ts';
import type { Inputs } from './inputs.ts';

type Result = 'passed' | 'failed' | 'undecided' | 'not reached' | 'not needed' | 'needs the live bank';

export interface Report {
  verdict: 'accepted' | 'refused' | 'undecided';
  at: string;
  checks: { number: number; check: Check; result: Result }[];
  /** What the endpoint would answer. The description holds the cure. */
  refusal?: { check: Check | undefined; status: number; error: string; description: string };
  /** Every mistake in the metadata, where that check failed. The first is the refusal. */
  mistakes?: { error: string; description: string }[];
}

/** The checks that `explain` cannot run, because they need the bank's store or its hooks. */
const LIVE: readonly Check[] = ['policy', 'replay'];

function resultOf(check: Check, { passed }: Checklist, refusal: Refusal | undefined): Result {
  if (check === refusal?.check) return refusal.status === 503 ? 'undecided' : 'failed';
  if (LIVE.includes(check)) return refusal ? 'not reached' : 'needs the live bank';
  if (passed.has(check)) return 'passed';
  // Only plain JSON gets as far as the metadata without a signature.
  return passed.has('metadata') || refusal?.check === 'metadata' ? 'not needed' : 'not reached';
}

/** Runs the endpoint's own checks, with no store and none of the bank's hooks. */
export async function judge({ request, certificates, settings: given, issuer, fetch, now }: Inputs): Promise<Report> {
  const settings = { ...given, policy: undefined };
  const trust = createTrust(settings, fetch);
  const criteria = {
    settings,
    trust,
    offer: fullOffer(settings),
    audiences: [...settings.audience, ...(issuer ? [issuer] : [])],
  };
  const checklist = new Checklist();
  let refusal: Refusal | undefined;
  try {
    const [certificate] = await checklist.run('certificate', () =>
      verifyTransport(trust, parsePresented(certificates), now),
    );
    await admit(criteria, { certificate, body: async () => request, now }, checklist);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    refusal = error;
  }
  return {
    verdict: refusal ? (refusal.status === 503 ? 'undecided' : 'refused') : 'accepted',
    at: dated(now),
    checks: CHECKS.map((check, index) => ({ number: index + 1, check, result: resultOf(check, checklist, refusal) })),
    refusal: refusal && {
      check: refusal.check,
      status: refusal.status,
      error: refusal.error,
      description: refusal.error_description,
    },
    mistakes:
      refusal?.check === 'metadata'
        ? mistakesOf(refusal).map(({ error, error_description }) => ({ error, description: error_description }))
        : undefined,
  };
}
