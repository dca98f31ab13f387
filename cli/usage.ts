import { type ParseArgsConfig, parseArgs } from 'node:util';
import { messageOf } from '../src/text.ts';

export const USAGE = `Usage:
  oidc-provider-obie-dcr sandbox [--once] [--port <number>]
  oidc-provider-obie-dcr explain <request file> --cert <file> [options]

sandbox: starts a throwaway directory, bank and TPP on loopback, and walks the TPP through registration.
  --once               exit after the walk, with 1 if a step failed
  --port <number>      the bank's port (default: any free one)
  REDIS_URL            in the environment: keep clients and tokens in this Redis

explain: runs the checks on a saved registration request, and stores nothing.
  --cert <file>        the transport certificate, followed by any intermediates
  --options <file>     the bank's options: JSON, or a module that exports them
  --audience <id>      the bank's id in the directory (may be repeated)
  --directory <name>   sandbox or production: one of Open Banking's directories
  --ca <file>          a trust anchor file (may be repeated)
  --issuer <url>       the bank's issuer, which a request may also name in aud
  --at <time>          judge at this time: ISO 8601, seconds since 1970, or iat for the request's own
  --json               print JSON
  Exit codes: 0 accepted, 1 refused, 2 misuse, 3 undecided because a keystore or responder could not be reached.`;

export class UsageError extends Error {}

export function readArguments<Config extends ParseArgsConfig>(config: Config): ReturnType<typeof parseArgs<Config>> {
  try {
    return parseArgs(config);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
