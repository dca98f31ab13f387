import type { KeyObject } from 'node:crypto';
import type { Options } from '../options/options.ts';

/** Claims to add or replace. One set to `undefined` is left out. */
type Claims = Record<string, unknown>;

/** What the participants API says of a software and of its firm, which all that firm's software shares. */
export interface Standing {
  /** `roles` are those that it holds in GB. */
  readonly firm: { status: 'Active' | 'Withdrawn' | 'Revoked' | 'Requested' | 'Rejected'; roles: string[] };
  readonly software: { active: boolean; roles: string[] };
}

/** The options of `openBankingLicences`, for a bank that the sandbox directory has enrolled. */
export interface SandboxLicencesOptions {
  environment: 'sandbox' | 'production';
  softwareId: string;
  kid: string;
  signingKey: string;
  transport: { cert: string; key: string };
  ca: string[];
  tokenUrl: string;
  scimUrl: string;
}

/** A software that the sandbox directory has enrolled, with all it needs to call a bank. */
export interface SandboxTpp {
  readonly softwareId: string;
  readonly orgId: string;
  /** Its transport certificate and key in PEM, and the certificate's subject in RFC 4514 form. */
  readonly transport: { cert: string; key: string; subject: string };
  readonly signing: { kid: string; alg: 'PS256' | 'ES256'; key: KeyObject };
  /** What the directory serves at `keystoreUrl`. Change `keys` to list or withdraw one. */
  readonly keystore: { keys: Record<string, unknown>[] };
  readonly keystoreUrl: string;
  /** Change it to withdraw a licence or a role. */
  readonly standing: Standing;
  /** `fetch`, with the transport certificate, trusting the sandbox CA. */
  readonly fetch: typeof globalThis.fetch;
  /** A new software statement. */
  statement(claims?: Claims): Promise<string>;
  /** A signed request that a bank with default options accepts. `audience` is the bank's id or issuer. */
  registrationRequest(audience: string, claims?: Claims): Promise<string>;
  /** A `private_key_jwt` assertion. `audience` is the bank's issuer or token endpoint. */
  clientAssertion(clientId: string, audience: string): Promise<string>;
  /** Signs any claims with its signing key, such as those of a request object. */
  sign(claims: Claims, header?: Claims): Promise<string>;
  /**
   * The same software, calling with a further transport certificate of the same subject. Its keystore lists both, and the
   * new one names the directory's CRL. By default it ends in a year.
   */
  withCertificate(settings?: { expiresAt?: Date }): Promise<SandboxTpp>;
  /** Puts the certificate that it calls with in the CRL, and takes it out of the keystore. */
  revokeCertificate(): void;
}

/** A throwaway CA, directory and keystore server on loopback. */
export interface SandboxDirectory {
  /** Spread these into the options of `openBankingDcr`. */
  readonly options: Pick<Options, 'directories' | 'trustAnchors' | 'allowPrivateAddresses'>;
  /** `fetch`, trusting the sandbox CA and with no client certificate, as a browser calls the bank. */
  readonly fetch: typeof globalThis.fetch;
  /** For `https.createServer`: an RSA certificate for loopback, and a request for the caller's. */
  readonly tls: { cert: string; key: string; ca: string; requestCert: true; rejectUnauthorized: false };
  /** `claims` go into each of its statements. `signingKey` is an RSA or P-256 private key; by default a new RSA one. */
  enrol(settings?: { claims?: Claims; signingKey?: KeyObject }): Promise<SandboxTpp>;
  /** Starts a participants API that knows every enrolled software, until `close`. */
  startParticipantsApi(): Promise<SandboxLicencesOptions>;
  close(): Promise<void>;
}
