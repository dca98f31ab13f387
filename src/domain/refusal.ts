import { printable } from '../text.ts';

/** The checks of a registration, in the order in which they run. */
export const CHECKS = [
  'certificate',
  'body',
  'issuer',
  'statement',
  'approval',
  'listing',
  'signature',
  'claims',
  'metadata',
  'policy',
  'replay',
] as const;

/** The name of a check. `docs/tpp-guide.md` says what each one asks. */
export type Check = (typeof CHECKS)[number];

/** Seconds that a caller is asked to wait after a 503. */
export const RETRY_AFTER = 5;

export const CONSENT_ENDED =
  'The consent has ended: it was revoked, or has expired. Ask the customer to authorise again.';

interface Details {
  check?: Check;
  retryAfter?: number;
  cause?: unknown;
}

/**
 * An error response. It has the fields that oidc-provider and Koa read from an error (the code as `message`, `expose`,
 * `statusCode`), so a refusal that is thrown inside the provider reaches the caller unchanged.
 */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly expose = true;
  readonly status: number;
  readonly statusCode: number;
  readonly error: string;
  readonly error_description: string;
  readonly retryAfter: number | undefined;
  check: Check | undefined;

  constructor(status: number, error: string, description: string, { check, retryAfter, cause }: Details = {}) {
    super(error, cause === undefined ? undefined : { cause });
    this.status = status;
    this.statusCode = status;
    this.error = error;
    this.error_description = printable(description, 500);
    this.retryAfter = retryAfter;
    this.check = check;
  }
}

/** RFC 6749 section 5.2 allows only ASCII in a description, and the provider may copy it into a header. */
export function inAscii(description: string): string {
  return printable(description, 500, /[^ -~]/gu);
}

export function invalidClient(description: string, check?: Check): Refusal {
  return new Refusal(401, 'invalid_client', inAscii(description), { check });
}

export function invalidToken(description: string): Refusal {
  return new Refusal(401, 'invalid_token', description);
}

export function invalidMetadata(description: string, check?: Check): Refusal {
  return new Refusal(400, 'invalid_client_metadata', description, { check });
}

export function invalidStatement(description: string, check?: Check): Refusal {
  return new Refusal(400, 'invalid_software_statement', description, { check });
}

export function unapprovedStatement(description: string, check?: Check): Refusal {
  return new Refusal(400, 'unapproved_software_statement', description, { check });
}

/** Not the caller's mistake. The `cause` is for the bank's logs and is never sent. */
export function unavailable(what: string, cause?: unknown): Refusal {
  return new Refusal(503, 'temporarily_unavailable', `${what}. Try again shortly.`, { retryAfter: RETRY_AFTER, cause });
}
