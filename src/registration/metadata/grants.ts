import { invalidMetadata } from '../../refusal.ts';
import { anyOf, shown } from '../../text.ts';
import { responseTypeOf } from '../offer.ts';
import { BASIC_GRANTS } from '../versions.ts';
import { type Submission, stringList } from './submission.ts';

export function readGrantTypes(submission: Submission): string[] {
  const allowed = submission.offer.grantTypes;
  const sent = stringList(submission, 'grant_types') ?? (submission.jws ? undefined : BASIC_GRANTS);
  if (!sent?.length) throw invalidMetadata(`grant_types is ${shown(sent)}; it must list any of ${anyOf(allowed)}.`);
  const unknown = sent.find((type) => !allowed.includes(type));
  if (unknown !== undefined)
    throw invalidMetadata(`grant_types has ${shown(unknown)}; this bank accepts ${anyOf(allowed)}.`);
  // Reading, updating and deleting the client take a client-credentials token.
  return [...new Set([...sent, 'client_credentials'])];
}

export function readResponseTypes(submission: Submission, usesCode: boolean): string[] {
  const allowed = submission.offer.responseTypes;
  const sent = stringList(submission, 'response_types');
  if (!sent?.length) return usesCode ? allowed.slice(0, 1) : [];

  const types = [...new Set(sent.map(responseTypeOf))];
  const unknown = types.find((type) => !allowed.includes(type));
  if (unknown !== undefined) {
    const isSplitHybrid = types.includes('code') && types.includes('id_token');
    throw invalidMetadata(
      `response_types has ${shown(unknown)}; this bank accepts ${anyOf(allowed)}.` +
        (isSplitHybrid ? " The hybrid flow is one string with a space in it: ['code id_token']." : ''),
    );
  }
  if (!usesCode) {
    throw invalidMetadata(
      `response_types is ${shown(sent)}, and grant_types lacks 'authorization_code'. Send both or neither.`,
    );
  }
  return types;
}
