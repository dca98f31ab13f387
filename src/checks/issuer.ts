import { invalidStatement, unapprovedStatement } from '../domain/refusal.ts';
import { anyOf, messageOf, shown } from '../text.ts';
import { type Jws, parseJws } from '../trust/jws.ts';
import { type Request, unwrapJws } from './body.ts';
import type { CheckSettings } from './settings.ts';

/** A statement that says it is from one of `directories`. Nothing in it is verified. */
export interface ClaimedStatement {
  readonly jws: Jws;
  readonly directories: CheckSettings['directories'];
}

/** A statement that is missing or unreadable has no issuer to check, and fails check 4. */
function readStatement({ claims: { software_statement: statement } }: Request): Jws {
  if (typeof statement !== 'string') {
    const description = `software_statement is ${shown(statement)}. Send the statement (SSA) from the directory, as a string.`;
    throw invalidStatement(description, 'statement');
  }
  try {
    return parseJws(unwrapJws(statement));
  } catch (error) {
    throw invalidStatement(`software_statement is not a compact JWS: ${messageOf(error)}.`, 'statement');
  }
}

/** Check 3: the statement names a configured directory as its issuer. */
export function checkIssuer(request: Request, settings: CheckSettings): ClaimedStatement {
  const jws = readStatement(request);
  const directories = settings.directories.filter(({ issuer }) => issuer === jws.claims.iss);
  if (directories.length === 0) {
    const issuers = anyOf(new Set(settings.directories.map(({ issuer }) => issuer)));
    throw unapprovedStatement(
      `The software statement's iss is ${shown(jws.claims.iss)}; this bank accepts ${issuers}.`,
    );
  }
  return { jws, directories };
}
