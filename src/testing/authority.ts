import 'reflect-metadata';
import { createPrivateKey, generateKeyPair, type KeyObject, type webcrypto } from 'node:crypto';
import { promisify } from 'node:util';
import * as x509 from '@peculiar/x509';
import { encodeCertificate } from './encode.ts';

/** A certificate and its private key, in PEM, as `node:tls` takes them. */
export interface Credentials {
  cert: string;
  key: string;
}

export interface Issued extends Credentials {
  readonly der: Buffer;
  readonly name: x509.Name;
  readonly privateKey: KeyObject;
}

export interface Order {
  /** Most general attribute first, as in `[{ C: ['GB'] }, { CN: ['x'] }]`. */
  subject: x509.JsonNameParams | string;
  kind: keyof typeof EXTENSIONS;
  /** Without one the certificate signs itself. */
  issuer?: Issued;
  /** Default: a new P-256 key. */
  key?: KeyObject;
  notBefore?: Date;
  notAfter?: Date;
  /** Where its CA publishes a CRL. */
  crlUrl?: string;
  /** Added to those of the kind, or put in their place. */
  extensions?: x509.Extension[];
}

export const DAY_MS = 86_400_000;
const { digitalSignature, nonRepudiation, keyCertSign, cRLSign } = x509.KeyUsageFlags;
const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
const DOCUMENT_SIGNING = '1.3.6.1.4.1.311.10.3.12';

/** The usages that Open Banking's own certificates have. */
const EXTENSIONS = {
  ca: [
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
  ],
  transport: [
    new x509.KeyUsagesExtension(digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([serverAuth, clientAuth], true),
  ],
  signing: [
    new x509.KeyUsagesExtension(digitalSignature | nonRepudiation, true),
    new x509.ExtendedKeyUsageExtension([DOCUMENT_SIGNING]),
  ],
  server: [
    new x509.ExtendedKeyUsageExtension([serverAuth]),
    new x509.SubjectAlternativeNameExtension([
      { type: 'dns', value: 'localhost' },
      { type: 'ip', value: '127.0.0.1' },
      { type: 'ip', value: '::1' },
    ]),
  ],
};

export async function newKey(type: 'rsa' | 'ec'): Promise<KeyObject> {
  const generate = promisify(generateKeyPair);
  const pair = await (type === 'rsa'
    ? generate('rsa', { modulusLength: 2048 })
    : generate('ec', { namedCurve: 'P-256' }));
  return pair.privateKey;
}

function forSigning(key: KeyObject): Promise<webcrypto.CryptoKey> {
  const algorithm =
    key.asymmetricKeyType === 'rsa'
      ? { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' }
      : { name: 'ECDSA', namedCurve: 'P-256' };
  return crypto.subtle.importKey('pkcs8', key.export({ type: 'pkcs8', format: 'der' }), algorithm, false, ['sign']);
}

/** What each result of `pemOf` was taken from, which saves parsing it again. */
const sources = new WeakMap<Credentials, Issued>();

export function pemOf(issued: Issued): Credentials {
  const credentials = { cert: issued.cert, key: issued.key };
  sources.set(credentials, issued);
  return credentials;
}

/** The reverse of `pemOf`. */
export function fromPem(credentials: Credentials): Issued {
  const source = sources.get(credentials);
  if (source) return source;
  const { cert, key } = credentials;
  const { subjectName: name, rawData } = new x509.X509Certificate(cert);
  return { cert, key, name, der: Buffer.from(rawData), privateKey: createPrivateKey(key) };
}

/** The DER of a CRL that has these certificates, and lasts a day. */
export async function revocationList(issuer: Issued, revoked: Iterable<Credentials>): Promise<Buffer> {
  const signingKey = await forSigning(issuer.privateKey);
  const now = new Date();
  const list = await x509.X509CrlGenerator.create({
    issuer: issuer.name,
    thisUpdate: now,
    nextUpdate: new Date(now.getTime() + DAY_MS),
    entries: [...revoked].map(({ cert }) => ({
      serialNumber: new x509.X509Certificate(cert).serialNumber,
      revocationDate: now,
    })),
    signingKey,
    signingAlgorithm: { ...signingKey.algorithm, hash: 'SHA-256' },
  });
  return Buffer.from(list.rawData);
}

/** Makes a throwaway certificate. */
export async function issue({
  subject,
  kind,
  issuer,
  key,
  notBefore,
  notAfter,
  crlUrl,
  extensions = [],
}: Order): Promise<Issued> {
  const privateKey = key ?? (await newKey('ec'));
  const name = new x509.Name(subject);
  const all = [
    ...EXTENSIONS[kind].filter(({ type }) => !extensions.some((given) => given.type === type)),
    ...extensions,
    ...(crlUrl ? [new x509.CRLDistributionPointsExtension([crlUrl])] : []),
  ];
  const der = encodeCertificate(
    {
      subject: name.toArrayBuffer(),
      issuer: (issuer?.name ?? name).toArrayBuffer(),
      key: privateKey,
      notBefore: notBefore ?? new Date(Date.now() - DAY_MS),
      notAfter: notAfter ?? new Date(Date.now() + 365 * DAY_MS),
      extensions: all.map(({ rawData }) => rawData),
    },
    issuer?.privateKey ?? privateKey,
  );
  return {
    name,
    privateKey,
    der,
    cert: `-----BEGIN CERTIFICATE-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----\n`,
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
