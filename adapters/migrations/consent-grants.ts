import type { ConsentRecord } from '../../src/consents/record.ts';
import type { Adapter } from '../../src/storage/contract.ts';
import { reaching } from '../../src/storage/failures.ts';
import { textOf } from '../../src/text.ts';

const FIRST_GENERATION = '0'.repeat(15);

/**
 * What 0.2 left of a consent in the provider's `Grant` adapter. It had one grant, `ob.<key>.<generation>`, for all its
 * authorisations. Each revocation wrote a new generation to the record `ob.<key>`, and only that generation's grant
 * counted. An adapter cannot be listed, so this is asked about each consent that the store does not know.
 */
export function consentOf02(grants: Adapter, key: string): Promise<Partial<ConsentRecord>> {
  return reaching(async () => {
    const revoked = await grants.find(`ob.${key}`);
    const grantId = `ob.${key}.${revoked ? revoked.generation : FIRST_GENERATION}`;
    const grant = await grants.find(grantId);
    const revocations = revoked ? 1 : 0;
    if (!grant) return { revocations };
    const { id, longLived } = Object(Object(grant.openid).consent);
    return {
      consentId: String(id),
      clientId: textOf(grant.clientId),
      accountId: textOf(grant.accountId),
      longLived: longLived === true,
      authorisations: [{ grantId, endsAt: Number(grant.exp) }],
      revocations,
    };
  });
}
