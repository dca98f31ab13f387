import type { Environment } from '../domain/directories.ts';
import { invalidStatement, type Refusal, unavailable } from '../domain/refusal.ts';
import { anyOf, DIRECTORY_ID, DIRECTORY_ID_RULE, isStringList, type JsonObject, shown } from '../text.ts';
import { headerFault, type Jws, timeFault } from '../trust/jws.ts';
import { environmentsOf, type KeystoreAddress, type TrustedDirectory } from '../trust/keystores/directory.ts';
import { isSignedWith } from '../trust/keystores/keystore.ts';
import type { Keystores } from '../trust/keystores/keystores.ts';
import type { ClaimedStatement } from './issuer.ts';
import type { CheckSettings } from './settings.ts';

/**
 * A software statement that a configured directory signed, or that was imported with `trustStatements`. Only this file
 * creates the type.
 */
export interface Statement {
  readonly compact: string;
  readonly claims: JsonObject;
  /** The environment of the directory whose key verified the statement. */
  readonly environment: Environment;
  readonly issuedAt: number;
  readonly softwareId: string;
  readonly orgId: string;
  /** The software's keystore, under the directory whose key verified the statement. */
  readonly keystore: KeystoreAddress;
  readonly roles: readonly string[];
  readonly redirectUris: readonly string[];
}

function faulty(fault: string): Refusal {
  return invalidStatement(`The software statement's ${fault}.`);
}

async function isSignedBy(directory: TrustedDirectory, jws: Jws, keystores: Keystores): Promise<boolean> {
  const { keys, environment } = directory;
  const keystore = typeof keys === 'string' ? await keystores.get({ url: keys, directory }, { signed: [jws] }) : keys;
  if (keystore.gone) throw unavailable(`The keystore of the ${environment} directory answers 404`);
  return isSignedWith(keystore, jws);
}

/** Both Open Banking directories have one issuer name, so a statement must verify for the environment that it claims. */
function candidatesFor({ jws, directories }: ClaimedStatement): TrustedDirectory[] {
  const claimed = jws.claims.software_environment;
  const candidates = directories.filter(
    ({ environment }) => typeof claimed === 'string' && claimed.toLowerCase() === environment,
  );
  if (candidates.length > 0) return candidates;
  const accepted = anyOf(environmentsOf(directories));
  throw faulty(`software_environment is ${shown(claimed)}; this bank accepts statements for ${accepted}`);
}

async function findSigner(claimed: ClaimedStatement, keystores: Keystores, cure: string): Promise<TrustedDirectory> {
  const { jws } = claimed;
  let outage: unknown;
  for (const directory of candidatesFor(claimed)) {
    try {
      if (await isSignedBy(directory, jws, keystores)) return directory;
    } catch (error) {
      outage = error;
    }
  }
  if (outage) throw outage;
  throw invalidStatement(
    `The software statement (kid ${shown(jws.header.kid)}) is not signed by a current key of the directory for its ` +
      `software_environment, ${shown(jws.claims.software_environment)}. ${cure}`,
  );
}

function readId(claims: JsonObject, name: string): string {
  const id = claims[name];
  if (typeof id === 'string' && DIRECTORY_ID.test(id)) return id;
  throw faulty(`${name} is ${shown(id)}; it must be ${DIRECTORY_ID_RULE}`);
}

function readList(claims: JsonObject, name: string): string[] {
  const list = claims[name] ?? [];
  if (isStringList(list)) return list;
  throw faulty(`${name} is ${shown(list)}; it must be a list of strings`);
}

function readKeystoreUrl({ software_jwks_endpoint: url }: JsonObject): string {
  if (typeof url === 'string' && /^https:\/\/[!-~]{1,2000}$/i.test(url) && URL.canParse(url)) return url;
  throw faulty(`software_jwks_endpoint is ${shown(url)}; it must be an https URL`);
}

/**
 * For `trustStatements`, where no signature is checked: the directory whose server also has the software's keystore.
 */
function findByKeystoreHost(claimed: ClaimedStatement): TrustedDirectory {
  const candidates = candidatesFor(claimed);
  const url = readKeystoreUrl(claimed.jws.claims);
  const hosts = candidates.map(({ keys }) => (typeof keys === 'string' ? new URL(keys).host : undefined));
  const directory = candidates[hosts.indexOf(new URL(url).host)];
  if (directory) return directory;
  const known = hosts.filter((host) => host !== undefined);
  throw faulty(
    `software_jwks_endpoint is ${shown(url, 200)}; with trustStatements it must be on the directory's own host, ` +
      (known.length > 0 ? anyOf(known) : 'and a directory that is given by its jwks has none'),
  );
}

function checkHeader({ jws }: ClaimedStatement, { algorithms }: CheckSettings): void {
  const fault = headerFault(jws, algorithms);
  if (fault) throw invalidStatement(`The software statement ${fault}.`);
}

function toStatement({ compact, claims }: Jws, directory: TrustedDirectory, settings: CheckSettings): Statement {
  for (const { name, required } of settings.attributes) {
    const isPresent = Object.hasOwn(claims, name) && claims[name] !== null && claims[name] !== '';
    if (required && !isPresent) throw faulty(`${name} is missing, and this bank requires it`);
  }
  return {
    compact,
    claims,
    environment: directory.environment,
    issuedAt: Number(claims.iat),
    softwareId: readId(claims, 'software_id'),
    orgId: readId(claims, 'org_id'),
    keystore: { url: readKeystoreUrl(claims), directory },
    roles: readList(claims, 'software_roles'),
    redirectUris: readList(claims, 'software_redirect_uris'),
  };
}

/** Check 4: the directory signed the statement, which is current and has the required claims. */
export async function verifyStatement(
  claimed: ClaimedStatement,
  settings: CheckSettings,
  keystores: Keystores,
  now: number,
): Promise<Statement> {
  checkHeader(claimed, settings);
  const directory = await findSigner(claimed, keystores, 'Generate a new statement there, and send it unchanged.');
  const badTime = timeFault(claimed.jws.claims, now, ['iat'], settings.statementMaxAge);
  if (badTime) throw faulty(`${badTime}. Generate a new statement in the directory`);
  return toStatement(claimed.jws, directory, settings);
}

/** Check 4 for an import. Another server once accepted the statement, so its age and `exp` are ignored. */
export async function verifyImportedStatement(
  claimed: ClaimedStatement,
  settings: CheckSettings,
  keystores: Keystores,
  { now, isTrusted }: { now: number; isTrusted: boolean },
): Promise<Statement> {
  checkHeader(claimed, settings);
  const cure = 'If the directory has retired that key, and you trust the record, import it with trustStatements.';
  const directory = isTrusted ? findByKeystoreHost(claimed) : await findSigner(claimed, keystores, cure);
  const badTime = timeFault({ ...claimed.jws.claims, exp: undefined }, now, ['iat']);
  if (badTime) throw faulty(badTime);
  return toStatement(claimed.jws, directory, settings);
}
