import type { IncomingMessage, ServerResponse } from 'node:http';
import type Provider from 'oidc-provider';
import type { Interaction, KoaContextWithOIDC } from 'oidc-provider';
import { isTppClient } from '../installation/marks.ts';

/** What `dcr.consents` knows of a request to the bank's consent page. */
export interface PageContext {
  readonly provider: Provider;
  /**
   * A context like the provider's own, for the host's hooks and listeners. It has no client if the client was deleted.
   */
  readonly ctx: KoaContextWithOIDC;
  readonly interaction: Interaction;
}

/** Undefined for an interaction that is the host's own: for a client that is not a TPP, or in the device flow. */
export async function pageContextOf(
  provider: Provider,
  req: IncomingMessage,
  res: ServerResponse,
): Promise<PageContext | undefined> {
  const interaction = await provider.interactionDetails(req, res);
  const client = await provider.Client.find(String(interaction.params.client_id));
  if (interaction.deviceCode || (client && !isTppClient(client))) return undefined;
  const ctx = provider.createContext(req, res);
  const oidc = Object.assign(new provider.OIDCContext(ctx), { params: interaction.params });
  oidc.entity('Client', client);
  return { provider, interaction, ctx: Object.assign(ctx, { oidc }) as KoaContextWithOIDC };
}
