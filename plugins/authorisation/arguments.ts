import { z } from 'zod';
import { aFunction } from '../../src/schema.ts';
import { misconfigured } from '../../src/start-up.ts';
import { epoch } from '../../src/time.ts';

// What the bank's code passes to `approve` and `import`.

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

const consentImport = z.object({
  consentId: z.string().min(1),
  accountId: z.string().min(1),
  // A stray space or line end would make a token that no TPP holds.
  refreshToken: z.string().regex(/^[!-~]+$/, 'expected printable ASCII with no space or line end'),
});

export type CheckedApproval = z.output<typeof approval>;
export type CheckedImport = z.output<typeof consentImport>;

/** A wrong argument is a bug in the bank's code. It ends no interaction, so the customer can try again. */
function read<T>(call: string, schema: z.ZodType<T>, given: unknown): T {
  const parsed = schema.safeParse(given);
  if (!parsed.success)
    throw misconfigured(`consents.${call} cannot use its argument: ${z.prettifyError(parsed.error)}`);
  return parsed.data;
}

export function readApproval(given: unknown): CheckedApproval {
  return read('approve', approval, given);
}

export function readImport(given: unknown): CheckedImport {
  return read('import', consentImport, given);
}
