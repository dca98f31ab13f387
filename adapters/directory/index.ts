import type { Environment } from '../../src/domain/directories.ts';
import type { Licence, LicenceCheck } from '../../src/domain/licence.ts';
import type { PrivateKey } from '../../src/options/private-key.ts';
import { shown } from '../../src/text.ts';
import { participantsClient } from './client.ts';
import { licenceIn } from './participant.ts';
import { readDirectoryOptions } from './settings.ts';

/** The bank's own identity in the directory. `docs/licences.md` describes each option in full. */
export interface LicencesOptions {
  environment: Environment;
  /** The id of the bank's own software. */
  softwareId: string;
  /** The id of `signingKey` in that software's keystore. */
  kid: string;
  /** An RSA key. */
  signingKey: PrivateKey;
  /** That software's transport certificate and its key. */
  transport: { cert: string | Uint8Array; key: PrivateKey };
  /** CAs that may vouch for the directory's servers, beside those that Node trusts. */
  ca?: readonly (string | Uint8Array)[];
  /** Where a firm must hold a role for it to count: one state, or any of a list. Default `'GB'`. */
  memberState?: string | readonly string[];
  /** Default: the global `fetch`. Pass `init` on: its `dispatcher` carries `transport` and `ca`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Default: Open Banking's, for the environment. */
  tokenUrl?: string;
  /** The base of the SCIM API, such as `https://matls-api.openbanking.org.uk/scim/v2`. Default as for `tokenUrl`. */
  scimUrl?: string;
}

/**
 * A `check` for the option `licence`, which asks Open Banking's participants API. Throws on a wrong option.
 *
 * @example
 * const check = openBankingLicences({ environment: 'production', softwareId, kid, signingKey, transport, ca });
 * openBankingDcr({ ...options, licence: { check } });
 */
export function openBankingLicences(
  options: LicencesOptions,
): (software: Parameters<LicenceCheck>[0]) => Promise<Licence> {
  const settings = readDirectoryOptions(options);
  const search = participantsClient(settings);
  return async (software) => {
    if (software.environment !== settings.environment) {
      const asked = `the software is of ${shown(software.environment)}`;
      throw new Error(`${asked}, and this openBankingLicences is for ${shown(settings.environment)}`);
    }
    return licenceIn(await search(software.orgId), software, settings.memberState);
  };
}
