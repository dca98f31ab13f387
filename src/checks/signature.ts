import { invalidMetadata } from '../domain/refusal.ts';
import { textOf } from '../text.ts';
import { headerFault, type Jws } from '../trust/jws.ts';
import { isSignedWith, type Keystore } from '../trust/keystores/keystore.ts';
import { whyUnsigned } from './explain.ts';
import type { CheckSettings } from './settings.ts';

/** Check 7: a signing key in the software's keystore signed the request. A key in the JWS header is never used. */
export async function verifySignature(jws: Jws, keystore: Keystore, { algorithms }: CheckSettings): Promise<void> {
  const badHeader = headerFault(jws, algorithms);
  if (badHeader) throw invalidMetadata(`The request ${badHeader}.`);
  const isSigned = textOf(jws.header.kid) && (await isSignedWith(keystore, jws));
  if (!isSigned) throw invalidMetadata(whyUnsigned(keystore, jws));
}
