import { MARKER, registrationIdIn, statementClaims, type Tpp } from '../domain/client.ts';
import type { Environment } from '../domain/directories.ts';
import { textOf } from '../text.ts';

const MAX_NAME = 200;
/** Letters that Unicode does not take apart, as an English keyboard types them. */
const PLAIN: Record<string, string> = { æ: 'ae', ð: 'd', đ: 'd', ħ: 'h', ł: 'l', ø: 'o', œ: 'oe', þ: 'th', '’': "'" };

/** All that the list needs to know of a client. The last three are `comparable`. */
export interface Summary {
  clientId: string;
  environment: Environment;
  softwareId: string;
  orgId: string;
  softwareName: string;
  orgName: string;
  /** The firm's number at its regulator. */
  number: string;
}

/** Text as a search compares it, without letter case or accents. Upper then lower case also folds `ß` and `SS`. */
export function comparable(text = ''): string {
  if (/^[!-~]+( [!-~]+)*$/.test(text)) return text.toLowerCase();
  return text
    .normalize('NFKC')
    .toUpperCase()
    .toLowerCase()
    .replaceAll('ς', 'σ')
    .replace(/[\s\p{Cc}\p{Cs}]+/gu, ' ')
    .trim()
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .replace(/[æðđħłøœþ’]/g, (letter) => PLAIN[letter] ?? letter)
    .normalize('NFC');
}

export function summaryOf(client: Tpp): Summary {
  const claims = statementClaims(client);
  const searched = (value: unknown): string => comparable(textOf(value)?.slice(0, MAX_NAME));
  return {
    clientId: client.client_id,
    environment: client[MARKER].environment,
    softwareId: client.software_id,
    orgId: client[MARKER].org_id,
    softwareName: searched(claims.software_client_name),
    orgName: searched(claims.org_name),
    number: searched(registrationIdIn(claims)),
  };
}

/** A summary as a store keeps it: a JSON list, which is half as long as an object. */
export function summaryText(client: Tpp): string {
  const { clientId, environment, softwareId, orgId, softwareName, orgName, number } = summaryOf(client);
  return JSON.stringify([clientId, environment, softwareId, orgId, softwareName, orgName, number]);
}

export function readSummary(text: string): Summary {
  const [clientId, environment, softwareId, orgId, softwareName, orgName, number] = JSON.parse(text);
  return { clientId, environment, softwareId, orgId, softwareName, orgName, number };
}
