import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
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
import { type PageContext, pageContextOf } from './page-context.ts';
import { denied } from './refusals.ts';
import { readRequest } from './request.ts';
import { approve } from './steps.ts';

const POLL_MS = 50;

function providerOf({ provider }: Installation): Provider {
  if (!provider) throw misconfigured('this call needs the provider: call attach first');
  return provider;
}

/** The error that goes back to the TPP. Any fault other than a refusal is hidden behind `temporarily_unavailable`. */
function errorResult({ provider, ctx }: PageContext, fault: unknown): InteractionResults {
  const refusal = fault instanceof Refusal ? fault : unavailable('The bank could not finish the authorisation', fault);
  if (refusal.cause !== undefined) reportFault(provider, ctx, refusal.cause);
  return { error: refusal.error, error_description: refusal.error_description };
}

/**
 * Ends an interaction exactly once. After a double click, the second request waits for the first, on any instance, and
 * returns the same decision.
 */
async function decide(
  installation: Installation,
  req: IncomingMessage,
  res: ServerResponse,
  judge: (page: PageContext) => Promise<InteractionResults>,
): Promise<Decision> {
  const provider = providerOf(installation);
  const page = await pageContextOf(provider, req, res);
  if (!page) throw misconfigured('approve and deny are for TPPs. consents.request gives nothing for this client');
  const key = page.interaction.uid;
  const holder = randomUUID();
  let interaction: Interaction = page.interaction;
  let hasLock = false;
  try {
    while (!decisionOf(interaction) && !hasLock) {
      hasLock = await installation.locks.take(key, holder);
      if (!hasLock) await sleep(POLL_MS);
      interaction = await provider.interactionDetails(req, res);
    }
    const first = decisionOf(interaction);
    if (first) return first;
    const result = await judge({ ...page, interaction }).catch((fault) => errorResult(page, fault));
    return { approved: !result.error, returnTo: await provider.interactionResult(req, res, result) };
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
      const page = await pageContextOf(providerOf(installation), req, res);
      if (!page) return undefined;
      const { clientId, consentId } = readRequest(page.interaction.params);
      const stored = await readClient(installation, page.ctx, clientId);
      if (consentId && isStoredTpp(stored))
        return { consentId, application: toApplication(stored, installation.settings.attributes) };
      // The client was deleted, or the request began before `findConsent` was set. With the interaction destroyed,
      // `interactionDetails` throws the provider's own `SessionNotFound`.
      await page.interaction.destroy();
      await page.provider.interactionDetails(req, res);
      return undefined;
    },

    async approve(req, res, given) {
      const installation = installed();
      const approval = readApproval(given);
      return decide(installation, req, res, (page) => approve(installation, page, approval));
    },

    deny: async (req, res) =>
      decide(installed(), req, res, () => Promise.reject(denied('The customer did not approve the consent.'))),

    async revoke(consentId) {
      const { consentGrants, adapters } = installed();
      if (!textOf(consentId)) throw misconfigured(`consents.revoke needs a consent's id, and got ${shown(consentId)}`);
      const grantId = await consentGrants.idOf(consentId);
      const grant = await consentGrants.find(grantId);
      await consentGrants.end(grantId);
      // Access tokens are deleted too, for an API that reads the adapter directly. Codes and refresh tokens stay, so
      // that a TPP that uses them can be told that the consent has ended.
      await adapters('AccessToken').revokeByGrantId(grantId);
      return grant !== undefined;
    },
  };
}
