import { parseBody } from '../../src/checks/body.ts';
import { openBankingDirectories } from '../../src/domain/directories.ts';
import { readCertificateFile } from '../../src/options/certificate-files.ts';
import { readOptions, type Settings } from '../../src/options/settings.ts';
import { messageOf } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import type { Fetch } from '../../src/trust/http/download.ts';
import { readInput } from '../files.ts';
import { readOptionsFile } from '../options/file.ts';
import { oneFile, readArguments, UsageError } from '../usage.ts';

const one = { type: 'string' } as const;
const many = { type: 'string', multiple: true } as const;
export const FLAGS = {
  cert: one,
  options: one,
  audience: many,
  directory: many,
  ca: many,
  issuer: one,
  at: one,
  json: { type: 'boolean' },
} as const;

export interface Inputs {
  request: Buffer;
  certificates: Buffer[];
  settings: Settings;
  issuer: string | undefined;
  fetch: Fetch | undefined;
  now: number;
}

function readCertificates(path: string): Buffer[] {
  const file = readInput(path);
  try {
    return readCertificateFile(file).map(({ x509 }) => x509.raw);
  } catch (error) {
    throw new UsageError(`--cert ${path} is not a certificate file: ${messageOf(error)}`);
  }
}

/** The `--ca` files are also trusted for fetching keystores, since Open Banking's CAs certify its servers too. */
function preset(name: string, ca: Buffer[] | undefined): object {
  if (name === 'sandbox' || name === 'production') return { ...openBankingDirectories[name], ca };
  throw new UsageError(`--directory is '${name}'; use sandbox or production`);
}

function issuedAt(request: Buffer): unknown {
  try {
    return parseBody(request, true).claims.iat;
  } catch {
    return undefined;
  }
}

function readTime(at: string | undefined, request: Buffer): number {
  if (at === undefined) return epoch();
  const given = at === 'iat' ? String(issuedAt(request)) : at;
  if (/^\d{9,11}(?:\.\d+)?$/.test(given)) return Math.floor(Number(given));
  if (at === 'iat') throw new UsageError('--at iat needs a request with an iat in seconds');
  // Without a zone, a time is UTC, as in the audit trail.
  const time = /^\d{4}-\d\d-\d\d/.test(at) ? Date.parse(/[T ]\d\d:\d\d[\d:.]*$/.test(at) ? `${at}Z` : at) : Number.NaN;
  if (Number.isNaN(time))
    throw new UsageError(`--at is '${at}'; use a time such as 2025-03-01T09:30:00Z, seconds since 1970, or iat`);
  return epoch(new Date(time));
}

export async function readInputs(args: string[]): Promise<Inputs & { json: boolean }> {
  const { values, positionals } = readArguments({ args, allowPositionals: true, options: FLAGS });
  const requestFile = oneFile('explain', positionals);
  if (!values.cert) throw new UsageError('explain needs the transport certificate: --cert <file>');
  if (!values.options && !(values.audience && values.directory && values.ca)) {
    throw new UsageError("explain needs the bank's --options, or all of --audience, --directory and --ca");
  }

  const file = values.options ? await readOptionsFile(values.options) : undefined;
  const ca = values.ca?.map(readInput);
  const settings = readOptions({
    ...file?.options,
    ...(values.audience && { audience: values.audience }),
    ...(values.directory && {
      directories: values.directory.map((name) => preset(name, ca)),
      allowSandboxBesideProduction: true,
    }),
    ...(ca && { trustAnchors: ca }),
  });
  const request = readInput(requestFile);
  const certificates = readCertificates(values.cert);
  return {
    request,
    certificates,
    settings,
    issuer: values.issuer,
    fetch: file?.fetch,
    now: readTime(values.at, request),
    json: values.json === true,
  };
}
