import { describes, hasCommonName, type Name } from '../../trust/certificates/names.ts';

/** Why `name` does not describe `subject`. The text completes a sentence that starts with the name. */
export function mismatchOf(name: Name, subject: Name): string {
  if (!hasCommonName(name)) return 'lacks the CN';
  const lower = (given: Name): Name => given.map(({ oid, value }) => ({ oid, value: value.toLowerCase() }));
  return describes(lower(name), lower(subject))
    ? 'does not match, as it differs only in letter case'
    : 'does not match';
}
