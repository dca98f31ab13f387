import type { Grant, KoaContextWithOIDC } from 'oidc-provider';
import { isStoredTpp, type Payload } from '../../src/domain/client.ts';
import { leaveSession } from '../clients/session.ts';
import { currentContext, type Installation, type Overrides, readClient } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { useOnce } from '../tokens/ending.ts';
import { isHostClient } from '../tokens/validity.ts';
import { loadGrant } from './grant.ts';
import { notApproved } from './refusals.ts';

// What happens when the browser comes back from the bank's page to `returnTo`.

/** A client that is nowhere may be a TPP that was deleted, whose sign-in must not reach the bank's session either. */
async function isTppsJourney(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  { params }: Payload,
): Promise<boolean> {
  const clientId = String(Object(params).client_id);
  if (installation.staticClientIds.has(clientId)) return false;
  const stored = await readClient(installation, ctx, clientId);
  return stored ? isStoredTpp(stored) : !(await isHostClient(installation, clientId));
}

/**
 * The provider finds the interaction before it uses the session, so a TPP's journey leaves the bank's session here. Its
 * start, sign-in and approval travel from page to page in the interaction, and so end with the journey.
 */
export const interactions: Overrides = (installation, adapter) => ({
  async find(id) {
    const found = await adapter.find(id);
    const ctx = installation.settings.findConsent && currentContext(installation);
    if (!found || ctx?.oidc.route !== 'resume' || ctx.oidc.entities.Interaction) return found;
    if (!(await isTppsJourney(installation, ctx, found))) return found;
    leaveSession(ctx);
    const { login, consent, obie_dcr_started_at = found.iat } = Object(found.lastSubmission);
    const result = {
      ...(login && { login }),
      ...(consent && { consent }),
      ...Object(found.result),
      obie_dcr_started_at,
    };
    if (result.consent) {
      // Of two requests that bring one approval, the second is told that the sign-in is over, as a later one would be.
      const approval = { kind: 'Interaction', jti: id, exp: Number(found.exp) };
      if (!(await useOnce(installation, approval, () => adapter.destroy(id)))) return undefined;
      stateOf(ctx).usedInteraction = id;
    }
    return { ...found, result, session: undefined };
  },
  async destroy(id) {
    if (stateOf(currentContext(installation)).usedInteraction !== id) await adapter.destroy(id);
  },
});

/** The grant that `approve` saved. Without one, the provider sends the customer to the bank's page. */
export async function approvedGrant(ctx: KoaContextWithOIDC): Promise<Grant | undefined> {
  const consent = ctx.oidc.result?.consent;
  if (!consent) return undefined;
  if (!consent.approvedIn) throw notApproved('approve');
  return loadGrant(ctx, String(consent.grantId));
}
