import { invalidClient } from '../domain/refusal.ts';
import { shown } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import type { Jws } from '../trust/jws.ts';
import type { KeystoreAddress } from '../trust/keystores/directory.ts';
import { type Keystore, lists } from '../trust/keystores/keystore.ts';
import type { Trust } from '../trust/trust.ts';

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

  const where = `software_jwks_endpoint ${shown(address.url, 200)}`;
  if (keystore.gone) throw whenGone(`The ${where} answers 404, so the software is no longer in the directory.`);
  throw invalidClient(
    lists(keystore, certificate, 'sig')
      ? `The client certificate is listed as a signing certificate in ${where}. Use your transport certificate for TLS.`
      : `The client certificate (x5t#S256 ${certificate.thumbprint}) is not listed for TLS in ${where}. ` +
          'Use a transport certificate that the directory lists for this software.',
  );
}
