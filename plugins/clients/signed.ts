import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { decodeJwt } from 'jose/jwt/decode';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { type Jws, KEY_ALGORITHMS, parseJws } from '../../src/trust/jws.ts';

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
