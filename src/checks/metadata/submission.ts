import type { Tpp } from '../../domain/client.ts';
import { invalidMetadata } from '../../domain/refusal.ts';
import { anyOf, isStringList, shown } from '../../text.ts';
import type { Certificate } from '../../trust/certificates/certificate.ts';
import type { Keystore } from '../../trust/keystores/keystore.ts';
import type { Request } from '../body.ts';
import { type Offer, preferredAlgorithm } from '../offer/offer.ts';
import type { CheckSettings } from '../settings.ts';
import type { Statement } from '../statement.ts';

/** Requested client metadata, and all that it is checked against. An import has no certificate or keystore. */
export interface Proposal extends Request {
  readonly settings: CheckSettings;
  readonly offer: Offer;
  readonly statement: Statement;
  readonly certificate?: Certificate;
  readonly keystore?: Keystore;
  /** The role scopes that check 5 allows. */
  readonly roleScopes: readonly string[];
  /** Set for an update. */
  readonly existing?: Tpp | undefined;
}

/** A request that passed checks 1 to 8. */
export interface Submission extends Proposal {
  readonly certificate: Certificate;
  readonly keystore: Keystore;
}

/** A claim that must be one of `allowed`. Without a fallback it is required. */
export function choice({ claims }: Proposal, name: string, allowed: readonly string[], fallback?: string): string {
  const value = claims[name] ?? fallback;
  if (typeof value === 'string' && allowed.includes(value)) return value;
  throw invalidMetadata(`${name} is ${shown(value)}; this bank accepts ${anyOf(allowed)}.`);
}

/** A claim that must be a list of strings, if it is sent. */
export function stringList({ claims }: Proposal, name: string, refuse = invalidMetadata): string[] | undefined {
  const value = claims[name];
  if (value === undefined) return undefined;
  if (isStringList(value)) return [...new Set(value)];
  throw refuse(`${name} is ${shown(value)}; it must be a list of strings.`);
}

/**
 * An algorithm claim. In plain JSON it defaults to the preferred algorithm. A signed request must send it, unless there
 * is a `signedDefault`.
 */
export function readAlgorithm(
  proposal: Proposal,
  name: string,
  allowed: readonly string[],
  signedDefault?: string,
): string {
  return choice(proposal, name, allowed, proposal.jws ? signedDefault : preferredAlgorithm(allowed));
}
