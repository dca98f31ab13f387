import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { decodeJwt } from 'jose/jwt/decode';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { type Jws, KEY_ALGORITHMS } from '../../src/trust/jws.ts';

type Name = 'client_assertion' | 'request';

export function parameter({ oidc }: KoaContextWithOIDC, name: Name): string | undefined {
  // At some endpoints `params` holds only the credentials while the client authenticates.
  const value = oidc.params?.[name] ?? oidc.body?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** Decodes with the provider's own library, so that no JWT which it can read passes unchecked. It refuses the rest. */
export function decoded(compact: string | undefined): Jws | undefined {
  try {
    return compact ? { compact, header: { ...decodeProtectedHeader(compact) }, claims: decodeJwt(compact) } : undefined;
  } catch {
    return undefined;
  }
}

export function signedParameter(ctx: KoaContextWithOIDC, name: Name): Jws | undefined {
  return decoded(parameter(ctx, name));
}

/** The JWSs that the provider will verify with a key from the keystore, and not with a secret. */
export function keySigned(...all: (Jws | undefined)[]): Jws[] {
  return all.filter((jws): jws is Jws => KEY_ALGORITHMS.some((alg) => alg === jws?.header.alg));
}
