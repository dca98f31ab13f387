import { createPublicKey, type KeyObject, verify } from 'node:crypto';
import type * as asn1js from 'asn1js';
import * as pkijs from 'pkijs';
import { CLOCK_SKEW, dated, epoch } from '../../time.ts';
import { schemeOf } from '../certificates/algorithms.ts';
import { type Certificate, toPkijs } from '../certificates/certificate.ts';

/** What a verified OCSP response or CRL says of one certificate. */
export interface Status {
  readonly revokedAt: number | undefined;
  readonly issuedAt: number;
  readonly expiresAt: number;
}

// Without a nextUpdate, newer information is always available (RFC 6960 section 4.2.2.1). Such an answer is accepted up
// to an hour after it was issued, and is then used for a minute.
const UNDATED_MAX_AGE = 3600;
const UNDATED_LIFETIME = 60;

/** When an answer was issued and expires. Throws if it is not valid now, since an old answer may be a replay. */
export function checkDates(thisUpdate: Date, nextUpdate: Date | undefined): Omit<Status, 'revokedAt'> {
  const now = epoch();
  const issuedAt = epoch(thisUpdate);
  const lastMoment = nextUpdate ? epoch(nextUpdate) : issuedAt + UNDATED_MAX_AGE;
  if (!(issuedAt <= now + CLOCK_SKEW)) throw new Error(`it is dated ${dated(issuedAt)}, in the future`);
  if (!(lastMoment >= now - CLOCK_SKEW)) throw new Error(`it went out of date at ${dated(lastMoment)}`);
  return { issuedAt, expiresAt: nextUpdate ? lastMoment : now + UNDATED_LIFETIME };
}

/** Node takes the hash of the RSA-PSS mask only from the key, so the key is given the signature's parameters. */
function pssKey(signer: Certificate, algorithm: pkijs.AlgorithmIdentifier): KeyObject {
  const { subjectPublicKey } = toPkijs(signer).subjectPublicKeyInfo;
  const key = Buffer.from(new pkijs.PublicKeyInfo({ algorithm, subjectPublicKey }).toSchema().toBER());
  return createPublicKey({ key, format: 'der', type: 'spki' });
}

export function isSignatureOf(
  signer: Certificate,
  signed: Uint8Array,
  signature: asn1js.BitString,
  algorithm: pkijs.AlgorithmIdentifier,
): boolean {
  try {
    const scheme = schemeOf(algorithm);
    if (!scheme) return false;
    const { hash, saltLength } = scheme;
    const key = saltLength === undefined ? signer.x509.publicKey : pssKey(signer, algorithm);
    return verify(hash, signed, { key, saltLength }, signature.valueBlock.valueHexView);
  } catch {
    // The algorithm is not one for this kind of key, or its parameters cannot be read.
    return false;
  }
}
