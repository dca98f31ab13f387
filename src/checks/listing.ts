import { invalidClient } from '../domain/refusal.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import type { Jws } from '../trust/jws.ts';
import type { KeystoreAddress } from '../trust/keystores/directory.ts';
import { type Keystore, lists } from '../trust/keystores/keystore.ts';
import type { Trust } from '../trust/trust.ts';
import { whyUnlisted } from './explain.ts';

/**
 * Check 6: the software's keystore lists the certificate for TLS. Returns the keystore, which is fetched again if it
 * lacks the certificate or the key of a JWS in `signed`. `whenGone` makes the refusal for a keystore that answers 404.
 */
export async function verifyListing(
  { keystores }: Trust,
  address: KeystoreAddress,
  certificate: Certificate,
  signed: readonly Jws[] = [],
  whenGone = invalidClient,
): Promise<Keystore> {
  const keystore = await keystores.get(address, { certificate, signed });
  if (lists(keystore, certificate, 'tls')) return keystore;
  const refuse = keystore.gone ? whenGone : invalidClient;
  throw refuse(whyUnlisted(keystore, address.url, certificate));
}
