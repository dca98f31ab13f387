import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type Provider from 'oidc-provider';
import type { Interaction, InteractionResults } from 'oidc-provider';
import { toApplication } from '../../src/domain/application.ts';
import { isStoredTpp } from '../../src/domain/client.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { shown, textOf } from '../../src/text.ts';
import { reportFault } from '../installation/errors.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import type { Consents, Decision } from './api.ts';
import { readApproval } from './approval.ts';
import { decisionOf } from './interaction-result.ts';
import { type Page, type Visit, visitOf } from './page-context.ts';
import { denied } from './refusals.ts';
import { readRequest } from './request.ts';
import { approve } from './steps.ts';

const POLL_MS = 50;

function providerOf({ provider }: Installation): Provider {
  if (!provider) throw misconfigured('this call needs the provider: call attach first');
  return provider;
}

/** What the TPP is told of a refusal. Of any other fault it learns only that it may try again. */
function errorResult({ provider, ctx }: Visit, fault: unknown): InteractionResults {
  const refusal = fault instanceof Refusal ? fault : unavailable('The bank could not finish the authorisation', fault);
  if (refusal.cause !== undefined) reportFault(provider, ctx, refusal.cause);
  return { error: refusal.error, error_description: refusal.error_description };
}

/** Ends an interaction once. The second half of a double click, on any instance, waits for the first and gets its decision. */
async function decide(
  installation: Installation,
  page: Page,
  judge: (visit: Visit) => Promise<InteractionResults>,
): Promise<Decision> {
  const provider = providerOf(installation);
  const visit = await visitOf(provider, page);
  if (!visit) throw misconfigured('approve and deny are for TPPs. consents.request gives nothing for this client');
  const [key, holder] = [visit.interaction.uid, randomUUID()];
  let interaction: Interaction = visit.interaction;
  let hasLock = false;
  try {
    while (!decisionOf(interaction) && !hasLock) {
      hasLock = await installation.locks.take(key, holder);
      if (!hasLock) await sleep(POLL_MS);
      interaction = await provider.interactionDetails(...page);
    }
    const first = decisionOf(interaction);
    if (first) return first;
    const result = await judge({ ...visit, interaction }).catch((fault) => errorResult(visit, fault));
    return { approved: !result.error, returnTo: await provider.interactionResult(...page, result) };
  } finally {
    if (hasLock) await installation.locks.release(key, holder);
  }
}

export function createConsents(current: () => Installation): Consents {
  function installed(): Installation {
    const installation = current();
    if (!installation.settings.findConsent) throw misconfigured('consents needs the option findConsent');
    return installation;
  }

  return {
    async request(req, res) {
      const installation = installed();
      const visit = await visitOf(providerOf(installation), [req, res]);
      if (!visit) return undefined;
      const { clientId, consentId } = readRequest(visit.interaction.params);
      const stored = await readClient(installation, visit.ctx, clientId);
      if (consentId && isStoredTpp(stored))
        return { consentId, application: toApplication(stored, installation.settings.attributes) };
      // The client has been deleted, or the request is older than the option. The provider says that the sign-in is over.
      await visit.interaction.destroy();
      await visit.provider.interactionDetails(req, res);
      return undefined;
    },

    async approve(req, res, given) {
      const [installation, approval] = [installed(), readApproval(given)];
      return decide(installation, [req, res], (visit) => approve(installation, visit, approval));
    },

    deny: async (req, res) =>
      decide(installed(), [req, res], () => Promise.reject(denied('The customer did not approve the consent.'))),

    async revoke(consentId) {
      const { consentGrants, adapters } = installed();
      if (!textOf(consentId)) throw misconfigured(`consents.revoke needs a consent's id, and got ${shown(consentId)}`);
      const grantId = await consentGrants.idOf(consentId);
      const grant = await consentGrants.find(grantId);
      await consentGrants.end(grantId);
      // For an API that reads the adapter itself. Codes and refresh tokens stay, so that the TPP can be told the cause.
      await adapters('AccessToken').revokeByGrantId(grantId);
      return grant !== undefined;
    },
  };
}
