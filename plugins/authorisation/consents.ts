import type { IncomingMessage, ServerResponse } from 'node:http';
import type Provider from 'oidc-provider';
import { approverOf } from '../../src/consents/claim.ts';
import { toApplication } from '../../src/domain/application.ts';
import { isStoredTpp } from '../../src/domain/client.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { shown, textOf } from '../../src/text.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import type { ConsentRequest, Consents, Decision } from './api.ts';
import { type CheckedApproval, readApproval, readImport } from './arguments.ts';
import { type BackchannelDecision, backchannelJourney } from './backchannel.ts';
import { importConsent } from './import.ts';
import type { Journey } from './journey.ts';
import { pageJourney } from './page.ts';
import { decide } from './steps.ts';

const FOR_TPPS = 'approve and deny are for TPPs. consents.request gives nothing for this client';

function providerOf({ provider }: Installation): Provider {
  if (!provider) throw misconfigured('this call needs the provider: call attach first');
  return provider;
}

/** Undefined if the client was deleted, or the request began before `findConsent` was set. */
async function describeRequest<Result extends Pick<Decision, 'approved'>>(
  installation: Installation,
  journey: Journey<Result>,
): Promise<ConsentRequest<Result> | undefined> {
  const { clientId, consentId } = journey.request;
  const stored = await readClient(installation, journey.ctx, clientId);
  if (!consentId || !isStoredTpp(stored)) return undefined;
  const approver = await approverOf(installation.consents, consentId, journey.id);
  const decision = await journey.decision();
  // Where this request's own approval failed at its last step, the page must offer it again, or the TPP gets no code.
  const authorised = approver === 'another' || (approver === 'this' && decision?.approved === true);
  const application = toApplication(stored, installation.settings.attributes);
  return { consentId, application, ...(decision && { decision }), authorised };
}

async function decideOnPage(
  installation: Installation,
  req: IncomingMessage,
  res: ServerResponse,
  approval?: CheckedApproval,
): Promise<Decision> {
  const journey = await pageJourney(providerOf(installation), req, res);
  if (!journey) throw misconfigured(FOR_TPPS);
  return decide(installation, journey, approval);
}

async function decideBackchannel(
  installation: Installation,
  id: string,
  approval?: CheckedApproval,
): Promise<BackchannelDecision> {
  const journey = await backchannelJourney(providerOf(installation), id);
  if (!journey) throw misconfigured(FOR_TPPS);
  if (journey === 'over') return { approved: false };
  const outcome = await decide(installation, journey, approval);
  await journey.ping();
  return outcome;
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
      const provider = providerOf(installation);
      const journey = await pageJourney(provider, req, res);
      const asked = journey && (await describeRequest(installation, journey));
      if (!journey || asked) return asked;
      // With the interaction destroyed, `interactionDetails` throws the provider's own `SessionNotFound`.
      await provider.Interaction.adapter.destroy(journey.id);
      await provider.interactionDetails(req, res);
      return undefined;
    },
    approve: async (req, res, given) => decideOnPage(installed(), req, res, readApproval(given)),
    deny: async (req, res) => decideOnPage(installed(), req, res),

    async requestBackchannel(id) {
      const installation = installed();
      const journey = await backchannelJourney(providerOf(installation), id);
      if (!journey) return undefined;
      const asked = journey !== 'over' && !journey.isExpired && (await describeRequest(installation, journey));
      if (!asked) throw new Refusal(400, 'expired_token', 'The backchannel request is unknown, or has expired.');
      return asked;
    },
    approveBackchannel: async (id, given) => decideBackchannel(installed(), id, readApproval(given)),
    denyBackchannel: async (id) => decideBackchannel(installed(), id),

    async revoke(consentId) {
      const { consents } = installed();
      if (!textOf(consentId)) throw misconfigured(`consents.revoke needs a consent's id, and got ${shown(consentId)}`);
      return consents.revoke(consentId);
    },

    async import(given) {
      const installation = installed();
      return { imported: await importConsent(installation, providerOf(installation), readImport(given)) };
    },
  };
}
