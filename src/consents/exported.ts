import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { invalidMetadata } from '../domain/refusal.ts';
import { shown } from '../text.ts';
import type { ConsentRecords, Edit } from './consent-records.ts';
import { digestOf, isConsentGrant, keyOfGrant } from './ids.ts';
import { type ConsentRecord, MAX_AUTHORISATIONS } from './record.ts';

const text = z.string().min(1);
const authorisation = z.object({
  grantId: text,
  endsAt: z.int().nonnegative(),
  by: text.optional(),
  pending: z.enum(['foreign', 'own']).optional(),
});

/** A consent's record in an export. It leaves out what matters only to a call that is under way. */
export const exportedConsent = z
  .object({
    consentId: text,
    clientId: text.optional(),
    accountId: text.optional(),
    longLived: z.boolean().optional(),
    authorisations: z.array(authorisation).max(MAX_AUTHORISATIONS),
    revocations: z.int().nonnegative(),
    imports: z.array(text),
  })
  .refine(
    ({ consentId, authorisations }) =>
      authorisations.every(({ grantId }) => isConsentGrant(grantId) && keyOfGrant(grantId) === digestOf(consentId)),
    { path: ['authorisations'], error: "expected this consent's grants" },
  );

export type ExportedConsent = z.output<typeof exportedConsent>;

/** Undefined for a consent that was neither approved nor revoked. */
export function toExported(record: ConsentRecord): ExportedConsent | undefined {
  const { consentId, clientId, accountId, longLived, authorisations, revocations, imports } = record;
  if (accountId === undefined && revocations === 0) return undefined;
  const owner = accountId !== undefined && { clientId, accountId, longLived };
  return { consentId, ...owner, authorisations: [...authorisations], revocations, imports: [...imports] };
}

/** Stores an exported record, and says whether it was new. It overwrites nothing, so it undoes no revocation. */
export async function restoreConsent(
  records: ConsentRecords,
  consent: ExportedConsent,
  isDryRun: boolean,
): Promise<boolean> {
  const edit: Edit = (record) => {
    // A record with no revision is what release 0.2 left in the adapter, and the export's is newer.
    const held = record.revision && toExported(record);
    if (!held) return { ...record, ...consent };
    if (isDeepStrictEqual(held, consent)) return undefined;
    throw invalidMetadata(
      `The store has another record of the consent ${shown(consent.consentId)}, and an import overwrites nothing.`,
    );
  };
  const { consentId } = consent;
  return (isDryRun ? edit(await records.read(consentId)) : await records.change(consentId, edit)) !== undefined;
}
