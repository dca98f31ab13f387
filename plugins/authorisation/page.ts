import type { IncomingMessage, ServerResponse } from 'node:http';
import type Provider from 'oidc-provider';
import type { Interaction, InteractionResults } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { textOf } from '../../src/text.ts';
import { isTppClient } from '../installation/marks.ts';
import type { Decision } from './api.ts';
import { type Approved, contextFor, type Journey } from './journey.ts';
import { readRequest } from './request.ts';

// `approve` reports to the provider through the interaction's result. It marks the result's `consent` with
// `approvedIn`, the interaction's id, to tell it from a grant that the bank's page made itself.

/** Keeps what the host's page has already put in the result, which the prompts of the host's own policy may need. */
function resultOf({ uid, result }: Interaction, outcome: Approved | Refusal): InteractionResults {
  if (outcome instanceof Refusal) return { error: outcome.error, error_description: outcome.error_description };
  const { accountId, acr, amr, authTime, grantId } = outcome;
  return { ...result, login: { accountId, acr, amr, ts: authTime }, consent: { grantId, approvedIn: uid } };
}

function decisionOf({ uid, result, returnTo }: Interaction): Decision | undefined {
  if (result?.error) return { approved: false, returnTo };
  return result?.consent?.approvedIn === uid ? { approved: true, returnTo } : undefined;
}

/**
 * The journey of a request to the bank's page. Undefined for an interaction that is the host's own: for a client that is
 * not a TPP, or in the device flow.
 */
export async function pageJourney(
  provider: Provider,
  req: IncomingMessage,
  res: ServerResponse,
): Promise<Journey<Decision> | undefined> {
  let interaction = await provider.interactionDetails(req, res);
  const client = await provider.Client.find(String(interaction.params.client_id));
  if (interaction.deviceCode || (client && !isTppClient(client))) return undefined;
  const pushedId = textOf(Reflect.get(interaction, 'parJti'));
  return {
    id: interaction.uid,
    ctx: contextFor(provider, client, interaction.params, req, res),
    request: readRequest(interaction.params),
    startedAt: Number(interaction.lastSubmission?.obie_dcr_started_at ?? interaction.iat),
    pushed: pushedId ? { id: pushedId, journeyId: interaction.cid } : undefined,
    async decision() {
      interaction = await provider.interactionDetails(req, res);
      return decisionOf(interaction);
    },
    async finish(outcome) {
      const result = resultOf(interaction, outcome);
      return { approved: !result.error, returnTo: await provider.interactionResult(req, res, result) };
    },
  };
}
