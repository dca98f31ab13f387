import type { KoaContextWithOIDC } from 'oidc-provider';
import { isStoredTpp } from '../../src/domain/client.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { checkStanding } from '../clients/authenticate.ts';
import { redirectable } from '../installation/errors.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import type { FoundConsent } from './find-consent.ts';
import { denied } from './refusals.ts';

/** The TPP may have been suspended or deleted, or have lost a role, while the customer was at the bank's page. */
export async function requireClient(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  { clientId, scope }: Pick<FoundConsent, 'clientId' | 'scope'>,
): Promise<void> {
  const stored = await readClient(installation, ctx, clientId);
  if (!ctx.oidc.client || !isStoredTpp(stored)) throw denied('The client no longer exists.');
  const served = installation.builtClients.load(stored.payload);
  const { scopes } = await checkStanding(installation, stored, served).catch((error) => {
    if (!(error instanceof Refusal)) throw error;
    throw error.status < 500 ? denied(error.error_description) : redirectable(error);
  });
  if (!scope.every((name) => scopes.includes(name))) throw denied("The client no longer has the consent's scope.");
}
