import { hash } from 'node:crypto';
import { MARKER, statementClaims, type Tpp } from '../../domain/client.ts';
import type { Environment } from '../../domain/directories.ts';
import type { Certificate } from '../certificates/certificate.ts';
import type { Keystore } from './keystore.ts';

/** One entry of the option `directories`, checked. */
export interface TrustedDirectory {
  /** A hash of the issuer, environment and keys: the same on every instance, and unaffected by a change of `ca`. */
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

export function environmentsOf(directories: readonly TrustedDirectory[]): Environment[] {
  return [...new Set(directories.map(({ environment }) => environment))];
}

/** The configured directories that have the issuer of a client's statement, and its environment. */
export function directoriesOf(directories: readonly TrustedDirectory[], client: Tpp): TrustedDirectory[] {
  const { iss } = statementClaims(client);
  return directories.filter(({ issuer, environment }) => issuer === iss && environment === client[MARKER].environment);
}

/** For a client whose marker names no configured directory, as after a directory has got a new key or URL. */
function likelyDirectory(directories: readonly TrustedDirectory[], client: Tpp): TrustedDirectory | undefined {
  const [first, ...others] = directoriesOf(directories, client);
  // If several directories match, the first is used only if the others trust all of its CAs too.
  const isCommon = ({ thumbprint }: Certificate): boolean =>
    others.every(({ ca }) => ca.some((other) => other.thumbprint === thumbprint));
  return first?.ca.every(isCommon) ? first : undefined;
}

/** Where a registered client's keys are. If its directory cannot be told, only Node's CAs are trusted. */
export function keystoreOf(directories: readonly TrustedDirectory[], client: Tpp): KeystoreAddress {
  const directory =
    directories.find(({ id }) => id === client[MARKER].directory) ?? likelyDirectory(directories, client);
  return { url: client.jwks_uri, directory };
}
