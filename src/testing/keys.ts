import { createPublicKey, hash, type KeyObject } from 'node:crypto';
import { CompactSign } from 'jose';
import type { JsonObject } from '../text.ts';
import type { Issued } from './authority.ts';

export interface Signer {
  kid: string;
  alg: 'PS256' | 'ES256';
  key: KeyObject;
}

/** Base64url with `=` padding, which is how Open Banking writes thumbprints. */
function paddedDigest(algorithm: string, der: Buffer): string {
  return `${hash(algorithm, der, 'base64url')}=`;
}

/** A keystore entry in Open Banking's shape. */
export function keystoreEntry({ der, privateKey }: Issued, use: 'sig' | 'tls'): JsonObject {
  return {
    kid: paddedDigest('sha1', der),
    ...createPublicKey(privateKey).export({ format: 'jwk' }),
    use,
    x5c: [der.toString('base64')],
    x5t: paddedDigest('sha1', der),
    'x5t#S256': paddedDigest('sha256', der),
  };
}

export function signerOf({ der, privateKey: key }: Issued): Signer {
  return { kid: paddedDigest('sha1', der), alg: key.asymmetricKeyType === 'rsa' ? 'PS256' : 'ES256', key };
}

export function sign({ kid, alg, key }: Signer, claims: JsonObject, header?: JsonObject): Promise<string> {
  return new CompactSign(Buffer.from(JSON.stringify(claims)))
    .setProtectedHeader({ alg, kid, typ: 'JWT', ...header })
    .sign(key);
}
