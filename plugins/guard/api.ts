import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from 'koa';
import type { Environment } from '../../src/domain/directories.ts';
import type { Options } from '../../src/options/options.ts';
import type { PrivateKey } from '../../src/options/private-key.ts';

/** The options of `tokenGuard`. `docs/guard.md` describes each in full. */
export interface GuardOptions {
  /** The provider's issuer, exactly as its discovery document has it. */
  issuer: string;
  /** The provider's introspection endpoint, which may be an internal http address. Default: the one in discovery. */
  introspectionUrl?: string;
  /** One of the provider's own clients, which stands for this API. */
  clientId: string;
  /** For `client_secret_basic`. Give this or `privateKey`. */
  clientSecret?: string;
  /** For `private_key_jwt`: RSA, which signs as PS256, or P-256. A JWK's `kid` and `alg` are used. */
  privateKey?: PrivateKey;
  /** Tokens of the other environment's TPPs are refused. */
  environment: Environment;
  /** A token's `aud` must name this, or one of these. Without it, a token must have no `aud`. */
  audience?: string | readonly string[];
  /** Passes a customer's token that names no consent, where your own code ties it to one. Default `false`. */
  allowTokensWithoutConsent?: boolean;
  /**
   * With `'open-banking'`, a 401 or 403 has no body, and a client-credentials token on a customer's resource gets 401.
   * Default `'oauth'`.
   */
  errors?: 'oauth' | 'open-banking';
  certificateHeader?: Options['certificateHeader'];
  /** For the calls to the provider. Default: a quicker call through the global dispatcher. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** What a route asks of a token. */
export interface Requirement {
  /** Scopes that it must all have, as a list or with spaces between. `[]` asks for none. */
  scope: string | readonly string[];
  /** `true` takes only a customer's token, and `false` only a client-credentials one. */
  customer: boolean | 'either';
}

/** Who is calling. */
export interface VerifiedTpp {
  clientId: string;
  softwareId: string;
  orgId: string;
  environment: Environment;
  scopes: string[];
  /** The customer's `sub`. A client-credentials token has none. */
  subject: string | undefined;
  /** The token's `openbanking_intent_id`: the consent that the customer approved. */
  consentId?: string;
  /** The provider's whole answer, with the claims that the bank put in the token. */
  introspection: Record<string, unknown>;
}

/** The guard's answer to a call that it does not let through. The `cause` of a 503 is for the bank's logs. */
export class GuardError extends Error {
  override readonly name = 'GuardError';
  /** 401, 403 or 503. */
  readonly status: number;
  readonly headers: Record<string, string>;
  /** To be sent as JSON. With `errors: 'open-banking'`, a 401 or 403 has none. */
  readonly body: { error: string; error_description: string } | undefined;

  constructor(answer: Pick<GuardError, 'status' | 'headers' | 'body'> & { message?: string }, cause?: unknown) {
    super(answer.message ?? answer.body?.error_description, cause === undefined ? undefined : { cause });
    this.status = answer.status;
    this.headers = answer.headers;
    this.body = answer.body;
  }
}

export type GuardedRequest = Pick<IncomingMessage, 'headers' | 'rawHeaders' | 'socket'>;

/** What the guard uses of Fastify's reply, so that a host without Fastify needs none of its types. */
export interface FastifyReply {
  getHeader(name: string): unknown;
  headers(values: Record<string, string>): unknown;
  code(status: number): unknown;
  send(payload?: unknown): unknown;
}

export interface TokenGuard {
  /** Sets `ctx.state.tpp`, or answers with the refusal. */
  koa(requirement: Requirement): Middleware<{ tpp: VerifiedTpp }>;
  /** Sets `res.locals.tpp`, or answers with the refusal. */
  express(
    requirement: Requirement,
  ): (
    request: GuardedRequest,
    response: ServerResponse & { locals: Record<string, unknown> },
    next: (error?: unknown) => void,
  ) => void;
  /** An `onRequest` hook. Sets `request.tpp`, or answers with the refusal. */
  fastify(
    requirement: Requirement,
  ): (request: { raw: GuardedRequest }, reply: FastifyReply, done: (error?: Error) => void) => void;
  /** For any other server. Rejects with a `GuardError`, which holds the answer to send. */
  verify(request: GuardedRequest, requirement: Requirement): Promise<VerifiedTpp>;
}
