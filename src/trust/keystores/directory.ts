import { hash } from 'node:crypto';
import type { Tpp } from '../../domain/client.ts';
import { MARKER, statementClaims } from '../../domain/client.ts';
import type { Environment } from '../../domain/directories.ts';
import type { Certificate } from '../certificates/certificate.ts';
import type { Keystore } from './keystore.ts';

/** One entry of the option `directories`, checked. */
export interface TrustedDirectory {
  /** The same on every instance, and through a change of `ca`. */
  readonly id: string;
  readonly issuer: string;
  readonly environment: Environment;
  /** The URL of its keystore, or the keys themselves. */
  readonly keys: string | Keystore;
  readonly ca: readonly Certificate[];
}

/** A keystore's URL, and the directory whose CAs may vouch for its server. */
export interface KeystoreAddress {
  readonly url: string;
  readonly directory: TrustedDirectory | undefined;
}

export function trustedDirectory(given: Omit<TrustedDirectory, 'id'>): TrustedDirectory {
  const { issuer, environment, keys } = given;
  const named = [issuer, environment, typeof keys === 'string' ? keys : keys.signingKeys.map(({ jwk }) => jwk)];
  return { ...given, id: hash('sha256', JSON.stringify(named), 'base64url').slice(0, 16) };
}

/** The directory that a client's marker does not name: the only one that could have signed its statement. */
function likelyDirectory(directories: readonly TrustedDirectory[], client: Tpp): TrustedDirectory | undefined {
  const { iss } = statementClaims(client);
  const [first, ...others] = directories.filter(
    ({ issuer, environment }) => issuer === iss && environment === client[MARKER].environment,
  );
  // Where several could have, a CA must count for all of them.
  const isCommon = ({ thumbprint }: Certificate): boolean =>
    others.every(({ ca }) => ca.some((other) => other.thumbprint === thumbprint));
  return first?.ca.every(isCommon) ? first : undefined;
}

/** Where a registered client's keys are. With its directory gone from the options, only Node's CAs count. */
export function keystoreOf(directories: readonly TrustedDirectory[], client: Tpp): KeystoreAddress {
  const directory =
    directories.find(({ id }) => id === client[MARKER].directory) ?? likelyDirectory(directories, client);
  return { url: client.jwks_uri, directory };
}
