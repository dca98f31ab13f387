import { invalidMetadata } from '../domain/refusal.ts';
import { anyOf, shown, textOf } from '../text.ts';
import { headerFault, type Jws } from '../trust/jws.ts';
import { isSignedWith, type Keystore, signingKeys } from '../trust/keystores/keystore.ts';
import { hintFor } from './explain.ts';
import type { CheckSettings } from './settings.ts';

/** Check 7: a signing key in the software's keystore signed the request. A key in the JWS header is never used. */
export async function verifySignature(jws: Jws, keystore: Keystore, { algorithms }: CheckSettings): Promise<void> {
  const badHeader = headerFault(jws, algorithms);
  if (badHeader) throw invalidMetadata(`The request ${badHeader}.`);

  const { kid, alg } = jws.header;
  if (!textOf(kid) || signingKeys(keystore, kid).length === 0) {
    const isTransport =
      textOf(kid) && keystore.listings.some((listing) => listing.kid === kid && listing.use === 'tls');
    throw invalidMetadata(
      `The request's kid is ${shown(kid)}${isTransport ? ', which is a transport key' : ''}. It must name a signing key ` +
        `in the software's keystore: ${anyOf(keystore.signingKeys.flatMap((key) => key.kid ?? []))}.`,
    );
  }
  if (await isSignedWith(keystore, jws)) return;

  throw invalidMetadata(
    `The request's ${alg} signature does not verify with the key ${shown(kid)}: ` +
      `${hintFor(keystore, jws) ?? 'sign with the private key of that signing certificate, not with the transport key'}.`,
  );
}
