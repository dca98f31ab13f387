import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type Provider from 'oidc-provider';
import type { Client, KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import type { Refusal } from '../../src/domain/refusal.ts';
import type { CheckedApproval } from './arguments.ts';
import type { AuthorizationRequest, PushedRequest } from './request.ts';

/** An approval that has passed every check, and its grant. */
export type Approved = CheckedApproval & { readonly grantId: string };

/** A TPP's request that awaits the customer: an interaction in a browser, or a backchannel request. */
export interface Journey<Result = unknown> {
  /** The interaction's id, or the `auth_req_id`. */
  readonly id: string;
  readonly ctx: KoaContextWithOIDC;
  readonly request: AuthorizationRequest;
  /** When the request came, which may be several pages ago. */
  readonly startedAt: number;
  readonly pushed?: PushedRequest | undefined;
  /** The customer that a backchannel request is for. */
  readonly customer?: string | undefined;
  /** Reads the request again, and gives its decision if it has one. */
  decision(): Promise<Result | undefined>;
  /** Saves the decision where the provider will find it. */
  finish(outcome: Approved | Refusal): Promise<Result>;
}

/**
 * A context like the provider's own, for the host's hooks and listeners. It has no client if the client was deleted.
 * Outside a browser's request, its request is an empty one.
 */
export function contextFor(
  provider: Provider,
  client: Client | undefined,
  params: UnknownObject,
  req = new IncomingMessage(new Socket()),
  res = new ServerResponse(req),
): KoaContextWithOIDC {
  const ctx = provider.createContext(req, res);
  const oidc = Object.assign(new provider.OIDCContext(ctx), { params });
  oidc.entity('Client', client);
  return Object.assign(ctx, { oidc }) as KoaContextWithOIDC;
}
