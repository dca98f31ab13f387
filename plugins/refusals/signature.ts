import { signatureCure, signingKids } from '../../src/checks/explain.ts';
import { shown } from '../../src/text.ts';
import type { Jws } from '../../src/trust/jws.ts';
import { type Keystore, signingKeys } from '../../src/trust/keystores/keystore.ts';
import { keySigned } from '../clients/signed.ts';

/** Why the provider could not verify a signature. The text follows "its". */
export function signatureFault(jws: Jws, keystore: Keystore | undefined): string {
  if (!keystore || keySigned(jws).length === 0) return 'signature does not verify';
  if (signingKeys(keystore, jws.header.kid).length === 0)
    return `kid names none of the keystore's signing keys, which are ${signingKids(keystore)}`;
  return `signature does not verify: ${signatureCure(keystore, jws)}`;
}

/** The caller's `alg` is quoted only if it looks like the name of an algorithm. */
export function algorithmFault({ header: { alg } }: Jws, property: string, registered: string | undefined): string {
  const sent = typeof alg === 'string' && /^\w{1,10}$/.test(alg) ? shown(alg) : 'unknown';
  return `alg is ${sent}, and the client's registered ${property} is ${shown(registered)}`;
}
