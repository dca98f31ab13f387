import { isObject, shown } from '../text.ts';
import { ApplicationsError } from './error.ts';

const MAX_LIMIT = 1000;

export interface Paging {
  /** The `cursor` of the previous page. */
  cursor?: string;
  /** Default 25. A page never has more than 1,000. */
  limit?: number;
}

/** Validates the fields that both lists share. `cursors` is the form of the calling list's cursors. */
export function readPaging(
  query: Paging & { search?: string },
  cursors: RegExp,
): { search: string; cursor: string | undefined; limit: number } {
  if (!isObject(query))
    throw new ApplicationsError(`The query is ${shown(query)}; it must be an object, such as { search }`);
  const { search = '', cursor, limit = 25 } = query;
  if (typeof search !== 'string') throw new ApplicationsError(`search is ${shown(search)}; it must be a string`);
  if (typeof limit !== 'number' || !Number.isInteger(limit) || limit < 1)
    throw new ApplicationsError(`limit is ${shown(limit)}; it must be 1 or more`);
  if (cursor && !cursors.test(String(cursor)))
    throw new ApplicationsError(`cursor ${shown(cursor)} did not come from list`);
  return { search: search.trim(), cursor: cursor ? String(cursor) : undefined, limit: Math.min(limit, MAX_LIMIT) };
}
