import { z } from 'zod';
import type { LicenceCheck } from '../domain/licence.ts';
import { aFunction, oneOrMore, parsedBy, parseOptions, text } from '../schema.ts';
import { misconfigured } from '../start-up.ts';
import { ownStore } from '../storage/adapter.ts';
import type { AdapterFactory, Store } from '../storage/contract.ts';
import { environmentsOf, trustedDirectory } from '../trust/keystores/directory.ts';
import { parseKeystore } from '../trust/keystores/keystore.ts';
import { caFiles, certificateHeader } from './certificate-options.ts';
import type { Options } from './options.ts';

const DEFAULT_ROLE_SCOPES = { AISP: ['accounts'], PISP: ['payments'], CBPII: ['fundsconfirmations'] };
const DEFAULT_ATTRIBUTES = ['software_id', 'software_roles', 'software_jwks_endpoint', 'software_client_name'];

const seconds = z.number().nonnegative();
const httpsUrl = z.url({ protocol: /^https$/, error: 'expected an https URL' });
const flag = z.boolean().default(false);

const directory = z
  .strictObject({
    issuer: text,
    environment: z.enum(['sandbox', 'production']),
    jwksUri: httpsUrl.optional(),
    jwks: z
      .looseObject({})
      .transform(parsedBy(parseKeystore))
      .refine((keystore) => keystore.signingKeys.length > 0, 'holds no usable signing key')
      .optional(),
    ca: caFiles.default([]),
  })
  .transform(
    parsedBy(({ issuer, environment, jwksUri, jwks, ca }) => {
      const keys = jwksUri ?? jwks;
      if (!keys || (jwksUri && jwks)) throw new Error('needs exactly one of jwksUri and jwks');
      return trustedDirectory({ issuer, environment, keys, ca });
    }),
  );

const attribute = z.preprocess(
  (value) => (typeof value === 'string' ? { name: value } : value),
  z.strictObject({ name: text, required: flag, description: z.string().optional() }),
);

const roleScope = z
  .string()
  .regex(/^[\x21\x23-\x5b\x5d-\x7e]+$/, 'expected one scope; give several as a list')
  .refine((scope) => scope !== 'openid' && scope !== 'offline_access', 'is not a scope that a role can give');

function readStore(factory: AdapterFactory): { factory: AdapterFactory; store: Store } {
  const store = typeof factory === 'function' && ownStore(factory);
  if (!store) throw new Error('expected what redisAdapter, postgresAdapter or memoryAdapter returns, with no wrapper');
  return { factory, store };
}

const shape = {
  audience: oneOrMore(text),
  directories: z.array(directory).min(1),
  trustAnchors: caFiles.refine((anchors) => anchors.length > 0, 'expected at least one CA file'),
  store: z.custom<AdapterFactory>().transform(parsedBy(readStore)).optional(),
  version: z.enum(['3.2', '3.3', '3.4']).default('3.2'),
  useSoftwareIdAsName: z.boolean().default(true),
  maxClientsPerSoftware: z.int().positive().default(100),
  plainJson: flag,
  certificateHeader: certificateHeader.optional(),
  keystore: z.strictObject({ ttl: seconds.default(300), staleFor: seconds.default(3600) }).prefault({}),
  requestsPerMinute: z.int().positive().default(600),
  allowPrivateAddresses: flag,
  allowSandboxBesideProduction: flag,
  algorithms: z
    .array(z.enum(['PS256', 'ES256', 'RS256']))
    .min(1)
    .default(['PS256', 'ES256']),
  authMethods: z
    .array(
      z.enum(['private_key_jwt', 'tls_client_auth', 'client_secret_basic', 'client_secret_post', 'client_secret_jwt']),
    )
    .min(1)
    .default(['private_key_jwt', 'tls_client_auth']),
  allowMobileApps: flag,
  roleScopes: z
    .record(text, oneOrMore(roleScope))
    .refine((roles) => Object.keys(roles).length > 0, 'expected at least one role')
    .prefault(DEFAULT_ROLE_SCOPES)
    .transform((roles) => new Map(Object.entries(roles))),
  statementMaxAge: z.number().positive().optional(),
  attributes: z.array(attribute).prefault(DEFAULT_ATTRIBUTES),
  revocation: z.enum(['require', 'allowUnreachable', 'off']).default('require'),
  revocationTtl: seconds.default(3600),
  licence: z.strictObject({ check: aFunction<LicenceCheck>(), ttl: seconds.default(300) }).optional(),
  history: z
    .union(
      [z.literal(false), z.strictObject({ maxEvents: z.int().positive().default(100_000) })],
      'expected false, or { maxEvents } with a whole number above 0',
    )
    .prefault({}),
  keepJwtAccessTokens: flag,
  findConsent: aFunction<Options['findConsent']>().optional(),
  allowTokensWithoutConsent: flag,
  jwksUri: httpsUrl.optional(),
  policy: aFunction<Options['policy']>().optional(),
  beforeDelete: aFunction<Options['beforeDelete']>().optional(),
  onAudit: aFunction<Options['onAudit']>().optional(),
} satisfies Record<keyof Options, z.ZodType>;

const schema = z.strictObject(shape);

/** The options, checked and with every default filled in. */
export type Settings = z.output<typeof schema> & {
  /**
   * The names of the options that the bank set. If the provider cannot honour such an option, start-up stops, whereas a
   * default is narrowed to fit.
   */
  explicit: ReadonlySet<string>;
};

export const NO_CUSTOMERS =
  'customers cannot authorise TPPs yet, so TPPs get only client-credentials tokens. Set the option findConsent ' +
  '(docs/authorisation.md), or allowTokensWithoutConsent if your own code ties tokens to consents';

/** Whether the bank has said what ties a customer's token to a consent. Until it has, no TPP gets such a token. */
export function servesCustomers({ findConsent, allowTokensWithoutConsent }: Settings): boolean {
  return findConsent !== undefined || allowTokensWithoutConsent;
}

export function readOptions(options: unknown): Settings {
  const settings = parseOptions(schema, options);

  const environments = environmentsOf(settings.directories);
  if (environments.length > 1 && !settings.allowSandboxBesideProduction) {
    throw misconfigured(
      'option directories mixes sandbox and production, and anyone can get a sandbox statement. ' +
        'Set allowSandboxBesideProduction only if your resource servers check software_environment',
    );
  }
  const given = Object.entries(Object(options)).filter(([, value]) => value !== undefined);
  return { ...settings, explicit: new Set(given.map(([name]) => name)) };
}
