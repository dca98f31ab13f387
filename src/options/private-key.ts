import { createPrivateKey, type JsonWebKey, KeyObject } from 'node:crypto';
import { decodeText, isObject } from '../text.ts';
import { isWeakKey } from '../trust/certificates/certificate.ts';

/** The contents of a PEM file, a private JWK, or a key that Node has read. */
export type PrivateKey = string | Uint8Array | JsonWebKey | KeyObject;

export function isFileContents(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** Repairs PEM for OpenSSL: an editor or an environment variable may have indented it or escaped its line breaks. */
function pemText(file: string | Uint8Array): string {
  const lines = (typeof file === 'string' ? file : decodeText(file)).split(/\\r|\\n|[\r\n]/);
  return lines.flatMap((line) => line.trim() || []).join('\n');
}

function parse(given: unknown): KeyObject | undefined {
  if (given instanceof KeyObject) return given;
  try {
    if (isFileContents(given)) return createPrivateKey(pemText(given));
    return isObject(given) ? createPrivateKey({ key: given, format: 'jwk' }) : undefined;
  } catch {
    // OpenSSL's own message names no cause, and Node's may quote the key.
    return undefined;
  }
}

export function readPrivateKey(given: unknown): KeyObject {
  const key = parse(given);
  if (key?.type !== 'private')
    throw new Error('expected a private key: the contents of a PEM file with no passphrase, a JWK or a KeyObject');
  if (isWeakKey(key)) throw new Error('the key is weaker than RSA 2048 or P-256');
  return key;
}
