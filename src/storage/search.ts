import { textOf } from '../text.ts';
import { MARKER, statementClaims, type Tpp } from './client.ts';

const MAX_NAME = 200;

/** Upper then lower case also folds pairs such as `ß` and `SS`. No control character is left to pass for a separator. */
function fold(text: string): string {
  return text
    .normalize('NFKC')
    .toUpperCase()
    .toLowerCase()
    .replaceAll('ς', 'σ')
    .replace(/[\s\p{Cc}\p{Cs}]+/gu, ' ')
    .trim();
}

/** What the index keeps to search a client by: its name, organisation, software id and organisation id, in tabs. */
export function searchText(client: Tpp): string {
  const { software_client_name: name, org_name: organisation } = statementClaims(client);
  return [name, organisation, client.software_id, client[MARKER].org_id]
    .map((value) => fold(textOf(value)?.slice(0, MAX_NAME) ?? ''))
    .join('\t');
}

/** Names match in part and ids as a whole, since any short word is part of some random id. */
export function searchFor(query: string): (text: string) => boolean {
  const wanted = fold(query);
  return (text) => {
    if (!text.includes(wanted)) return false;
    const [name = '', organisation = '', ...ids] = text.split('\t');
    return name.includes(wanted) || organisation.includes(wanted) || ids.includes(wanted);
  };
}
