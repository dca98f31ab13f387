import { invalidMetadata } from '../../domain/refusal.ts';
import { anyOf, isStringList, shown } from '../../text.ts';
import { responseTypeOf } from '../offer/offer.ts';
import { BASIC_GRANTS } from '../offer/versions.ts';
import { refuseAll } from './mistakes.ts';
import { type Proposal, stringList } from './submission.ts';

/** The grant types that the other claims are checked against: those sent, or `BASIC_GRANTS` if none can be read. */
export function askedGrantTypes({ claims: { grant_types: sent } }: Proposal): readonly string[] {
  return isStringList(sent) && sent.length > 0 ? sent : BASIC_GRANTS;
}

export function readGrantTypes(proposal: Proposal): string[] {
  const allowed = proposal.offer.grantTypes;
  const sent = stringList(proposal, 'grant_types') ?? (proposal.jws ? undefined : BASIC_GRANTS);
  if (!sent?.length) throw invalidMetadata(`grant_types is ${shown(sent)}; it must list any of ${anyOf(allowed)}.`);
  const unknown = sent.filter((type) => !allowed.includes(type));
  refuseAll(
    unknown.map((type) => invalidMetadata(`grant_types has ${shown(type)}; this bank accepts ${anyOf(allowed)}.`)),
  );
  // Reading, updating and deleting the client take a client-credentials token.
  return [...new Set([...sent, 'client_credentials'])];
}

export function readResponseTypes(proposal: Proposal, usesCode: boolean): string[] {
  const allowed = proposal.offer.responseTypes;
  const sent = stringList(proposal, 'response_types');
  if (!sent?.length) return usesCode ? allowed.slice(0, 1) : [];

  const types = [...new Set(sent.map(responseTypeOf))];
  const isSplitHybrid = types.includes('code') && types.includes('id_token');
  const hint = isSplitHybrid ? " The hybrid flow is one string with a space in it: ['code id_token']." : '';
  const faults = types
    .filter((type) => !allowed.includes(type))
    .map((type) => `has ${shown(type)}; this bank accepts ${anyOf(allowed)}.${hint}`);
  if (!usesCode) faults.push(`is ${shown(sent)}, and grant_types lacks 'authorization_code'. Send both or neither.`);
  refuseAll(faults.map((fault) => invalidMetadata(`response_types ${fault}`)));
  return types;
}
