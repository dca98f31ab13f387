/** A directory's test or live environment. Anyone can get a sandbox statement. */
export type Environment = 'sandbox' | 'production';

/** A directory whose software statements the bank accepts. Its keys come from `jwksUri`, or are given as `jwks`. */
export type Directory = {
  /** The `iss` of its statements. */
  issuer: string;
  environment: Environment;
  /**
   * CAs for the directory's HTTPS servers, beside those that Node trusts, in the same form as `trustAnchors`. The trust
   * anchors are never used for this, as they may include any eIDAS CA.
   */
  ca?: readonly (string | Uint8Array)[];
} & ({ jwksUri: string; jwks?: undefined } | { jwks: { keys: readonly object[] }; jwksUri?: undefined });

/**
 * Open Banking's two directories. Both sign as `OpenBanking Ltd`, so only their keys tell them apart.
 *
 * @example
 * openBankingDcr({ audience, trustAnchors, directories: [{ ...openBankingDirectories.production, ca }] });
 */
export const openBankingDirectories: Readonly<Record<Environment, Directory>> = Object.freeze({
  sandbox: Object.freeze({
    issuer: 'OpenBanking Ltd',
    environment: 'sandbox',
    jwksUri: 'https://keystore.openbankingtest.org.uk/keystore/openbanking.jwks',
  }),
  production: Object.freeze({
    issuer: 'OpenBanking Ltd',
    environment: 'production',
    jwksUri: 'https://keystore.openbanking.org.uk/keystore/openbanking.jwks',
  }),
});
