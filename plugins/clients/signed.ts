import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { decodeJwt } from 'jose/jwt/decode';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { anyOf, shown } from '../../src/text.ts';
import { type Jws, KEY_ALGORITHMS, parseJws } from '../../src/trust/jws.ts';
import { hintFor, type Keystore, signingKeys } from '../../src/trust/keystores/keystore.ts';

type Name = 'client_assertion' | 'request';

export function parameter({ oidc }: KoaContextWithOIDC, name: Name): string | undefined {
  // At some endpoints `params` holds only the credentials while the client authenticates.
  const value = oidc.params?.[name] ?? oidc.body?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** Decodes as the provider does. That is slower than `parseJws`, but accepts padding, a byte order mark and any size. */
function decodedLeniently(compact: string): Jws | undefined {
  try {
    return { compact, header: { ...decodeProtectedHeader(compact) }, claims: decodeJwt(compact) };
  } catch {
    return undefined;
  }
}

/** Reads every JWT that the provider can, so that none passes unchecked. The provider refuses the rest. */
export function decoded(compact: string | undefined): Jws | undefined {
  try {
    return compact ? parseJws(compact) : undefined;
  } catch {
    return decodedLeniently(String(compact));
  }
}

export function signedParameter(ctx: KoaContextWithOIDC, name: Name): Jws | undefined {
  return decoded(parameter(ctx, name));
}

/** The JWSs that the provider will verify with a key from the keystore, and not with a secret. */
export function keySigned(...all: (Jws | undefined)[]): Jws[] {
  return all.filter((jws): jws is Jws => KEY_ALGORITHMS.some((alg) => alg === jws?.header.alg));
}

/** Why the provider could not verify a signature. The text follows "its". */
export function signatureFault(jws: Jws, keystore: Keystore | undefined): string {
  if (!keystore || keySigned(jws).length === 0) return 'signature does not verify';
  if (signingKeys(keystore, jws.header.kid).length === 0)
    return `kid names none of the keystore's signing keys, which are ${anyOf(keystore.signingKeys.flatMap(({ kid }) => kid ?? []))}`;
  const cure =
    hintFor(keystore, jws) ?? 'sign with the private key of a signing certificate, not with the transport key';
  return `signature does not verify: ${cure}`;
}

/** The caller's `alg` is quoted only if it looks like the name of an algorithm. */
export function algorithmFault({ header: { alg } }: Jws, property: string, registered: string | undefined): string {
  const sent = typeof alg === 'string' && /^\w{1,10}$/.test(alg) ? shown(alg) : 'unknown';
  return `alg is ${sent}, and the client's registered ${property} is ${shown(registered)}`;
}
