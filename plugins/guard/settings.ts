import { z } from 'zod';
import { certificateHeader } from '../../src/options/certificate-options.ts';
import { readPrivateKey } from '../../src/options/private-key.ts';
import { aFunction, oneOrMore, parsedBy, parseOptions, text } from '../../src/schema.ts';
import { isObject, shown, textOf, words } from '../../src/text.ts';
import { isSafeUrl } from '../../src/trust/http/addresses.ts';
import type { AssertionKey } from '../../src/trust/http/api-call.ts';
import type { Fetch } from '../../src/trust/http/download.ts';

/** `fetch` refuses a URL with credentials, in an error that would put them in the log. */
function isEndpoint(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && !url.username && !url.password;
}

function readAssertionKey(given: unknown): AssertionKey {
  const key = readPrivateKey(given);
  const isRsa = key.asymmetricKeyType === 'rsa';
  if (!isRsa && key.asymmetricKeyDetails?.namedCurve !== 'prime256v1') throw new Error('expected an RSA or P-256 key');
  const jwk = isObject(given) ? given : {};
  const alg = textOf(jwk.alg) ?? (isRsa ? 'PS256' : 'ES256');
  if (!(isRsa ? /^[PR]S(256|384|512)$/ : /^ES256$/).test(alg)) throw new Error(`the key cannot sign as ${shown(alg)}`);
  return { key, alg, kid: textOf(jwk.kid) };
}

const options = z
  .strictObject({
    issuer: text.refine(isSafeUrl, 'expected an https URL, or an http one on loopback'),
    introspectionUrl: text.refine(isEndpoint, 'expected an http or https URL, with no user or password').optional(),
    clientId: text,
    clientSecret: text.optional(),
    privateKey: z.unknown().transform(parsedBy(readAssertionKey)).optional(),
    environment: z.enum(['sandbox', 'production']),
    audience: oneOrMore(text).optional(),
    allowTokensWithoutConsent: z.boolean().default(false),
    errors: z.enum(['oauth', 'open-banking']).default('oauth'),
    certificateHeader: certificateHeader.optional(),
    fetch: aFunction<Fetch>().optional(),
  })
  .refine(({ clientSecret, privateKey }) => !clientSecret !== !privateKey, 'give either clientSecret or privateKey');

const requirement = z.strictObject({
  scope: z
    .union([text, z.array(text)], "expected the scopes that the route needs, such as 'accounts', or [] for none")
    .transform((scopes) => words([scopes].flat().join(' ')))
    // RFC 6749 section 3.3.
    .pipe(z.array(z.string().regex(/^[!#-[\]-~]+$/, 'expected the name of a scope'))),
  customer: z.literal(
    [true, false, 'either'],
    "expected true for a customer's token, false for a client-credentials token, or 'either'",
  ),
});

export type GuardSettings = z.output<typeof options>;
export type Needs = z.output<typeof requirement>;

export function readGuardOptions(given: unknown): GuardSettings {
  return parseOptions(options, given);
}

/** A route has no defaults, as only the bank knows which tokens may reach it. */
export function readRequirement(given: unknown = {}): Needs {
  return parseOptions(requirement, given);
}
