import type { KeyObject } from 'node:crypto';
import { type JsonObject, textOf } from '../text.ts';
import { type Credentials, fromPem, issue, newKey, type Order, pemOf } from './authority.ts';
import { randomId } from './sample-statement.ts';

// The keys and certificates of a directory and of a TPP. They are plain JSON, so that the sandbox can keep them.

/** `seal` signs statements, `host` serves keystores, and `server` is for the bank under test. */
export type DirectoryIdentity = Record<'root' | 'ca' | 'seal' | 'host' | 'server', Credentials>;

export interface TppIdentity {
  softwareId: string;
  orgId: string;
  transport: Credentials;
  seal: Credentials;
}

export async function newDirectoryIdentity(): Promise<DirectoryIdentity> {
  const named = (name: string): string => `C=GB, O=Throwaway Directory, CN=${name}`;
  const root = await issue({ subject: named('Sandbox Root CA'), kind: 'ca' });
  const ca = await issue({ subject: named('Sandbox Issuing CA'), kind: 'ca', issuer: root });
  const [sealKey, serverKey] = await Promise.all([newKey('rsa'), newKey('rsa')]);
  return {
    root: pemOf(root),
    ca: pemOf(ca),
    seal: pemOf(await issue({ subject: named('Statement Signer'), kind: 'signing', issuer: ca, key: sealKey })),
    // As Open Banking's: under the directory's own issuing CA, which Node does not trust.
    host: pemOf(await issue({ subject: named('Keystore'), kind: 'server', issuer: ca })),
    // RSA, as FAPI's ciphers for TLS 1.2 need.
    server: pemOf(await issue({ subject: 'CN=localhost', kind: 'server', issuer: root, key: serverKey })),
  };
}

/** The shape of an OBWAC, and of the OBSEAL that shares its subject. */
export function transportSubject(orgId: string): { name: Order['subject']; text: string } {
  return {
    name: [{ C: ['GB'] }, { O: ['Example Ltd'] }, { '2.5.4.97': ['PSDGB-FCA-123456'] }, { CN: [orgId] }],
    text: `CN=${orgId},organizationIdentifier=PSDGB-FCA-123456,O=Example Ltd,C=GB`,
  };
}

export async function newTppIdentity(
  ca: Credentials,
  claims: JsonObject = {},
  signingKey?: KeyObject,
): Promise<TppIdentity> {
  const orgId = textOf(claims.org_id) ?? `0015800001${randomId(8)}`;
  const order = { subject: transportSubject(orgId).name, issuer: fromPem(ca) };
  return {
    softwareId: textOf(claims.software_id) ?? randomId(22),
    orgId,
    transport: pemOf(await issue({ ...order, kind: 'transport' })),
    seal: pemOf(await issue({ ...order, kind: 'signing', key: signingKey ?? (await newKey('rsa')) })),
  };
}
