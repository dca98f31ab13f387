import type { IncomingMessage, ServerResponse } from 'node:http';
import type Provider from 'oidc-provider';
import type { Interaction, KoaContextWithOIDC } from 'oidc-provider';
import { markerOf } from '../installation/marks.ts';

/** The request and response of the bank's page. */
export type Page = readonly [IncomingMessage, ServerResponse];

/** A customer's browser at the bank's page, on its way from a TPP. */
export interface Visit {
  readonly provider: Provider;
  /** Made from the page's request, for the host's hooks and listeners. It has no client if that has been deleted. */
  readonly ctx: KoaContextWithOIDC;
  readonly interaction: Interaction;
}

/** Gives nothing where the interaction is the host's own. */
export async function visitOf(provider: Provider, page: Page): Promise<Visit | undefined> {
  const interaction = await provider.interactionDetails(...page);
  const client = await provider.Client.find(String(interaction.params.client_id));
  if (interaction.deviceCode || (client && !markerOf(client))) return undefined;
  const ctx = provider.createContext(...page);
  const oidc = Object.assign(new provider.OIDCContext(ctx), { params: interaction.params });
  oidc.entity('Client', client);
  return { provider, interaction, ctx: Object.assign(ctx, { oidc }) as KoaContextWithOIDC };
}
