import type { Application } from '../domain/application.ts';
import type { AuditEvent } from '../domain/audit.ts';
import type { Directory } from '../domain/directories.ts';
import type { LicenceCheck } from '../domain/licence.ts';
import type { PolicyInput, PolicyRefusal } from '../domain/policy.ts';
import type { AdapterFactory } from '../storage/contract.ts';

/** A consent, as `findConsent` gives it. Open Banking also calls it an intent. */
export interface Consent {
  /** The id as the bank's own records spell it. A request that spells it in any other way is refused. */
  id: string;
  /** The client that made it. */
  clientId: string;
  /** The scope that it is for, such as `accounts` or `payments`. */
  scope: string;
  /** Whether the TPP gets a refresh token, as for account access. Default `false`, as for a single payment. */
  longLived?: boolean | null;
  /** Default: ten years after each authorisation if `longLived`, and otherwise an hour. */
  expiresAt?: Date | null;
  /** The customer, once the consent has been authorised. */
  accountId?: string | null;
}

/** The options of `openBankingDcr`. `docs/reference.md` describes each in full. */
export interface Options {
  /** The bank's id in the directory, which a request names in `aud`. */
  audience: string | readonly string[];
  directories: readonly Directory[];
  /** The CAs of transport certificates. Each entry is a file's contents: PEM, DER or `.p7b`. */
  trustAnchors: readonly (string | Uint8Array)[];
  /**
   * Where the plugin keeps TPPs' clients and its other data: what `redisAdapter`, `postgresAdapter` or `memoryAdapter`
   * returns. Required, unless the provider's `adapter` is one of those, unwrapped.
   */
  store?: AdapterFactory;
  /** Default `'3.2'`. */
  version?: '3.2' | '3.3' | '3.4';
  /** Whether `client_name` is the software id, and not `software_client_name`. Default `true`. */
  useSoftwareIdAsName?: boolean;
  /** Per software id and environment. Default 100. */
  maxClientsPerSoftware?: number;
  /** Also take unsigned RFC 7591 requests that carry a statement. Default `false`. */
  plainJson?: boolean;
  /**
   * The header in which a proxy forwards the TPP's certificate, and the proxy's addresses or CIDR ranges. `hops` is how
   * many of the bank's proxies add an element to Envoy's `x-forwarded-client-cert`, by default 1.
   */
  certificateHeader?: { name: string; trustedProxies: readonly string[]; hops?: number };
  /** Seconds for which a keystore is cached (default 300), and then still used in an outage (default 3600). */
  keystore?: { ttl?: number; staleFor?: number };
  /** Registration and management calls, per transport certificate and instance. Default 600. */
  requestsPerMinute?: number;
  /** Lets keystores and revocation lists live on private or loopback addresses. Default `false`. */
  allowPrivateAddresses?: boolean;
  /** Lets one provider take statements of both environments. Default `false`. */
  allowSandboxBesideProduction?: boolean;
  /** For statements, requests, client assertions, request objects and ID tokens. Default `PS256` and `ES256`. */
  algorithms?: readonly ('PS256' | 'ES256' | 'RS256')[];
  /** Default `private_key_jwt` and `tls_client_auth`. */
  authMethods?: readonly (
    | 'private_key_jwt'
    | 'tls_client_auth'
    | 'client_secret_basic'
    | 'client_secret_post'
    | 'client_secret_jwt'
  )[];
  /** Allows `application_type` `mobile` (`native` in v3.4). Default `false`. */
  allowMobileApps?: boolean;
  /** The scopes that each role gives. Default AISP `accounts`, PISP `payments`, CBPII `fundsconfirmations`. */
  roleScopes?: Readonly<Record<string, string | readonly string[]>>;
  /** The greatest age of a statement, in seconds. Default: no limit. */
  statementMaxAge?: number;
  /** The statement claims to show on each application. */
  attributes?: readonly (string | { name: string; required?: boolean; description?: string })[];
  /** What to do about certificates that name an OCSP responder or a CRL. Default `'require'`. */
  revocation?: 'require' | 'allowUnreachable' | 'off';
  /** Seconds for which an OCSP response or CRL is used before a newer one is sought. Default 3600. */
  revocationTtl?: number;
  /** Asks whether a software and its firm are still authorised. An answer is used for `ttl` seconds, by default 300. */
  licence?: { check: LicenceCheck; ttl?: number };
  /** How many audit events the store keeps. Default 100,000; `false` keeps none. */
  history?: false | { maxEvents?: number };
  /** Leaves a resource server's JWT format in place for TPPs. Such tokens cannot be revoked. Default `false`. */
  keepJwtAccessTokens?: boolean;
  /**
   * Applies FAPI 1.0 Advanced and Open Banking's profile to TPPs' authorisations, and turns on `dcr.consents`. Return
   * nothing for a consent that cannot be put to that `use` now. One that is authorised only once must still be returned
   * for `'refresh'`.
   */
  findConsent?: (
    consentId: string,
    context: { use: 'authorisation' | 'refresh' },
  ) => Consent | null | undefined | Promise<Consent | null | undefined>;
  /**
   * Instead of `findConsent`, for a bank whose own code ties tokens to consents. With neither, customers cannot authorise
   * TPPs. Default `false`.
   */
  allowTokensWithoutConsent?: boolean;
  /** The bank's keystore at the directory. Discovery then gives it as `jwks_uri`, in place of the provider's own. */
  jwksUri?: string;
  /** Runs before each registration and update. Return nothing to allow it. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a hook that allows need not write `return undefined`
  policy?: (input: PolicyInput) => PolicyRefusal | void | Promise<PolicyRefusal | void>;
  /** Runs before every deletion, so it must be safe to repeat. If it throws, the client stays. */
  beforeDelete?: (application: Application) => unknown;
  /** Receives every audit event. It is not awaited, and an error that it throws fails no call. */
  onAudit?: (event: AuditEvent) => unknown;
}
