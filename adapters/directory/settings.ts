import type { KeyObject } from 'node:crypto';
import { z } from 'zod';
import { readCertificateFile } from '../../src/options/certificate-files.ts';
import { caFiles } from '../../src/options/certificate-options.ts';
import { isFileContents, readPrivateKey } from '../../src/options/private-key.ts';
import { aFunction, oneOrMore, parsedBy, parseOptions, text } from '../../src/schema.ts';
import type { Encoded } from '../../src/trust/certificates/encoded.ts';
import type { Fetch } from '../../src/trust/http/download.ts';

const DOMAINS = { sandbox: 'openbankingtest.org.uk', production: 'openbanking.org.uk' };

function readSigningKey(given: unknown): KeyObject {
  const key = readPrivateKey(given);
  if (key.asymmetricKeyType !== 'rsa') throw new Error('expected an RSA key, as the directory takes RS256');
  return key;
}

function readChain(file: unknown): Encoded[] {
  if (!isFileContents(file)) throw new Error('expected the contents of a PEM or DER certificate file');
  return readCertificateFile(file);
}

function forTls({ cert, key }: { cert: Encoded[]; key: KeyObject }): { cert: string; key: string } {
  if (!cert[0]?.x509.checkPrivateKey(key)) throw new Error('key is not the key of the first certificate in cert');
  return {
    cert: cert.map(({ x509 }) => x509.toString()).join(''),
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

const httpsUrl = text.refine((url) => URL.parse(url)?.protocol === 'https:', 'expected an https URL');

const options = z.strictObject({
  environment: z.enum(['sandbox', 'production']),
  softwareId: text,
  kid: text,
  signingKey: z.unknown().transform(parsedBy(readSigningKey)),
  transport: z
    .object({ cert: z.unknown().transform(parsedBy(readChain)), key: z.unknown().transform(parsedBy(readPrivateKey)) })
    .transform(parsedBy(forTls)),
  ca: caFiles.default([]),
  // A code that the directory does not use would take every role from every TPP.
  memberState: oneOrMore(
    text.toUpperCase().regex(/^(?!UK)[A-Z]{2}$/, "expected a country's two-letter ISO code, such as 'GB'"),
  ).prefault('GB'),
  fetch: aFunction<Fetch>().optional(),
  tokenUrl: httpsUrl.optional(),
  scimUrl: httpsUrl.optional(),
});

export type DirectorySettings = z.output<typeof options> & { tokenUrl: string; scimUrl: string };

export function readDirectoryOptions(given: unknown): DirectorySettings {
  const settings = parseOptions(options, given);
  const domain = DOMAINS[settings.environment];
  return {
    ...settings,
    tokenUrl: settings.tokenUrl ?? `https://matls-sso.${domain}/as/token.oauth2`,
    scimUrl: settings.scimUrl?.replace(/\/$/, '') ?? `https://matls-api.${domain}/scim/v2`,
  };
}
