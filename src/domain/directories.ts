/** The two worlds of a directory. Statements for the sandbox are easy to get. */
export type Environment = 'sandbox' | 'production';

/** A directory whose software statements the bank accepts. Its keys come from `jwksUri`, or are given as `jwks`. */
export type Directory = {
  /** The `iss` of its statements. */
  issuer: string;
  environment: Environment;
  /**
   * CAs that may vouch for its HTTPS servers, beside those that Node trusts. A list like `trustAnchors`, which never
   * count for this, as they may hold any eIDAS CA.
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
