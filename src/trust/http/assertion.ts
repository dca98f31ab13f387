import { type KeyObject, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { epoch } from '../../time.ts';

export interface AssertionKey {
  readonly key: KeyObject;
  readonly alg: string;
  readonly kid?: string | undefined;
}

/** The form fields of a single-use client assertion (RFC 7523), with which the bank authenticates to a server. */
export async function assertionFields(
  clientId: string,
  audience: string,
  { key, alg, kid }: AssertionKey,
): Promise<Record<string, string>> {
  const iat = epoch();
  const claims = { iss: clientId, sub: clientId, aud: audience, jti: randomUUID(), iat, exp: iat + 60 };
  return {
    client_id: clientId,
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await new SignJWT(claims).setProtectedHeader({ alg, kid, typ: 'JWT' }).sign(key),
  };
}
