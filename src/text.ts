/** A parsed JSON object whose members have not been checked. */
export type JsonObject = Record<string, unknown>;

/** The form of a software's or an organisation's id. */
export const DIRECTORY_ID = /^[!-~]{1,128}$/;
export const DIRECTORY_ID_RULE = '1 to 128 ASCII characters without spaces';

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

/** The value, where it is a list of strings, and otherwise an empty list. */
export function listOf(value: unknown): string[] {
  return isStringList(value) ? value : [];
}

/** The value, where it is a string with something in it. */
export function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** The distinct words of a space-separated list, such as a scope. */
export function words(text: string): string[] {
  const all = text.match(/\S+/g) ?? [];
  return all.length > 1 ? [...new Set(all)] : all;
}

/** Text that is safe in a log line or a terminal: one line, no control or direction characters, `max` at most. */
export function printable(text: string, max: number, unsafe = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu): string {
  const escaped = text
    .slice(0, max + 1)
    .replace(unsafe, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
  return escaped.length > max ? `${escaped.slice(0, max - 3).replace(/\p{Cs}$/u, '')}...` : escaped;
}

/**
 * Quotes a caller's value in an error description. Objects and JWTs can hold secrets or contacts, so only their kind is
 * given.
 */
export function shown(value: unknown, max = 100): string {
  if (value === undefined) return 'missing';
  if (typeof value === 'string')
    return /eyJ[\w.-]{30}/.test(value.slice(0, max + 30)) ? 'a JWT' : `'${printable(value, max)}'`;
  if (isStringList(value)) {
    const items = value.slice(0, 8).map((item) => shown(item, max));
    return printable(`[${items.join(', ')}${value.length > items.length ? ', ...' : ''}]`, 2 * max);
  }
  if (Array.isArray(value)) return 'a list that does not hold only strings';
  return isObject(value) ? 'an object' : String(value);
}

const ALTERNATIVES = new Intl.ListFormat('en-GB', { type: 'disjunction' });

/** `'a', 'b' or 'c'`. */
export function anyOf(values: Iterable<string>): string {
  return ALTERNATIVES.format([...values].map((value) => shown(value))) || 'nothing';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The encoding, if it is UTF-16. The text must start with a byte-order mark or, as JSON does, with ASCII. */
export function utf16Of([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : undefined;
}

/** Decodes a file or a body as editors and shells save it: UTF-8, or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(utf16Of(bytes)).decode(bytes);
}
