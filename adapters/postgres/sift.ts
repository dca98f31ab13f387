import type { Index } from '../../src/storage/contract.ts';
import type { Connection } from './connection.ts';
import { MAX_KEY } from './schema.ts';

/** The end of the year 9999, after which no certificate ends. */
const LAST_TIME = 253_402_300_799;

export function postgresSift(connection: Connection, schema: string): Index['sift'] {
  // Gives a row for each entry that passes. If `count` entries were read, one more row has no id, and holds the
  // position to go on from. An id that was shortened to fit the index is read from the payload.
  const SIFT = `
    with stretch as (
      select position, client_id, search, software, certificate_expires_at,
        case when octet_length(client_id) > ${MAX_KEY} then payload end as payload
      from ${schema}.clients where software is not null and position < $1 order by position desc limit $2
    )
    (select position, client_id, search, payload, extract(epoch from certificate_expires_at) from stretch
    where (strpos(search, $3) > 0 or starts_with(lower(client_id), $3)
        or octet_length(search) > length(convert_to(search, 'UTF8'), 'UTF8'))
      and ($4::float8 is null or certificate_expires_at <= to_timestamp($4))
      and ($5::boolean is null or $5 = (software in (select software from ${schema}.suspensions)))
    order by position desc)
    union all select min(position), null, null, null, null from stretch having count(*) = $2`;

  return async (before, count, { text = '', expiresBy, suspended }) => {
    const rows = await connection.read([
      SIFT,
      Math.min(before ?? Infinity, Number.MAX_SAFE_INTEGER),
      count,
      text,
      expiresBy && Math.min(expiresBy, LAST_TIME),
      suspended,
    ]);
    const next = rows.find(([, id]) => id === undefined)?.[0];
    const entries = rows.flatMap(([position, id, search = '', json, end]) =>
      id === undefined
        ? []
        : {
            position: Number(position),
            clientId: json === undefined ? id : JSON.parse(json).client_id,
            search,
            expiresAt: end === undefined ? undefined : Number(end),
          },
    );
    return { entries, next: next === undefined ? undefined : Number(next) };
  };
}
