import * as pkijs from 'pkijs';

/** How `node:crypto` verifies a signature. EdDSA has its hash built in, and only RSA-PSS has a salt. */
interface Scheme {
  readonly hash: string | null;
  readonly saltLength?: number;
}

const RSA_PSS = '1.2.840.113549.1.1.10';

const SIGNATURE_HASHES = new Map([
  ['1.2.840.113549.1.1.5', 'sha1'], // RSA
  ['1.2.840.113549.1.1.11', 'sha256'],
  ['1.2.840.113549.1.1.12', 'sha384'],
  ['1.2.840.113549.1.1.13', 'sha512'],
  ['1.2.840.10045.4.1', 'sha1'], // ECDSA, on any curve
  ['1.2.840.10045.4.3.2', 'sha256'],
  ['1.2.840.10045.4.3.3', 'sha384'],
  ['1.2.840.10045.4.3.4', 'sha512'],
  ['1.3.101.112', null], // Ed25519
  ['1.3.101.113', null], // Ed448
]);

const PSS_HASHES = new Map([
  [pkijs.id_sha1, 'sha1'],
  [pkijs.id_sha256, 'sha256'],
  [pkijs.id_sha384, 'sha384'],
  [pkijs.id_sha512, 'sha512'],
]);

/** Undefined for an unsupported algorithm. Throws if the algorithm's parameters are malformed. */
export function schemeOf({ algorithmId, algorithmParams }: pkijs.AlgorithmIdentifier): Scheme | undefined {
  if (algorithmId !== RSA_PSS) {
    const hash = SIGNATURE_HASHES.get(algorithmId);
    return hash === undefined ? undefined : { hash };
  }
  const { hashAlgorithm, saltLength } = new pkijs.RSASSAPSSParams({ schema: algorithmParams });
  const hash = PSS_HASHES.get(hashAlgorithm.algorithmId);
  return hash === undefined ? undefined : { hash, saltLength };
}

/** A certificate must not be signed with SHA-1. A CRL or OCSP response may be: refusing it could hide a revocation. */
export function isStrongSignature(algorithm: pkijs.AlgorithmIdentifier): boolean {
  const scheme = schemeOf(algorithm);
  return scheme !== undefined && scheme.hash !== 'sha1';
}
