import { hash } from 'node:crypto';
import { TIMEOUT_MS } from '../../src/storage/failures.ts';

/** SQL whose results are all of the type `text`, so that none of the host's settings changes them. */
export interface Statement {
  readonly text: string;
  readonly name?: string;
}

export type Value = string | number | boolean | undefined | readonly Value[];
export type Row = (string | undefined)[];

/** In characters. An index entry holds about 2,700 bytes. */
const MAX_KEY = 400;

/** SQL that undoes its statement, which is then sent again. Plain SQL cannot raise an error, so it fails a cast. */
export const RACED = `('obie-dcr lost a race and will try again, at ' || now())::integer::text`;

/**
 * Each connection parses and plans such a statement once. Its name follows from its text, so behind a pooler a name never
 * runs another client's statement.
 */
export function prepared(text: string): Statement {
  return { text, name: `obie_dcr_${hash('sha256', text).slice(0, 32)}` };
}

/** Shortens a long key to fit an index. A shortened key is longer than `MAX_KEY`, so it never equals a whole key. */
export function indexable(key: string): string {
  return key.length > MAX_KEY ? `${key.slice(0, MAX_KEY)}#${hash('sha256', key)}` : key;
}

/**
 * The first step of a change, whose second and third parameters are its revision and the revision that it replaces.
 * It gives an outcome if the stored revision decides one. The settings make this one transaction wait for the disk, and
 * give up on a locked row before its caller does.
 */
export function judging(storedRevision: string, otherwise = 'null'): string {
  return `verdict as materialized (
    select
      case when revision = $2 then 'written' when revision is distinct from $3 then 'changed' else ${otherwise} end
        as outcome,
      set_config('lock_timeout', '${TIMEOUT_MS - 200}', true),
      case current_setting('synchronous_commit') when 'off' then set_config('synchronous_commit', 'on', true) end
    from (select (${storedRevision}) as revision) as found
  )`;
}
