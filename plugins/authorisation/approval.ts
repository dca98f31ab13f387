import { z } from 'zod';
import { aFunction } from '../../src/schema.ts';
import { misconfigured } from '../../src/start-up.ts';
import { epoch } from '../../src/time.ts';

export const SCA = 'urn:openbanking:psd2:sca';
export const CA = 'urn:openbanking:psd2:ca';
export type Level = typeof SCA | typeof CA;

const approval = z.object({
  // The id comes from the browser's form, so a missing id is refused like a wrong id, and does not throw.
  consentId: z.string().catch(''),
  accountId: z.string().min(1),
  acr: z.enum([SCA, CA]),
  authTime: z
    .date('expected the Date at which the customer signed in')
    .transform((date) => Math.min(epoch(date), epoch())),
  amr: z.array(z.string()).optional(),
  record: aFunction<() => unknown>().optional(),
});

export type CheckedApproval = z.output<typeof approval>;

/**
 * A wrong argument is a bug in the bank's page. It throws without ending the interaction, so the customer can try
 * again.
 */
export function readApproval(given: unknown): CheckedApproval {
  const parsed = approval.safeParse(given);
  if (!parsed.success)
    throw misconfigured(`consents.approve cannot use its argument: ${z.prettifyError(parsed.error)}`);
  return parsed.data;
}
