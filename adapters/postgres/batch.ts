import type { Connection, PoolClient } from 'pg';

/** SQL, and the values of its `$1`, `$2` and so on. */
export type Statement = readonly [text: string, ...values: (string | number | bigint | boolean | undefined)[]];

/** Fields come as Postgres prints them, so a type parser that the host has set changes nothing. */
export type Row = (string | undefined)[];

type Fields = (string | null)[];

/** Whatever the host's default, a statement that has waited for a lock must see what the lock's holder wrote. */
export const BEGIN: Statement = ['begin isolation level read committed'];

const AS_PRINTED = { rowMode: 'array', types: { getTypeParser: () => String } } as const;

/** Postgres's text cannot hold U+0000, so that and U+0001 are each written as U+0001 and a digit. */
function parameter(value: Statement[number]): string | null {
  return value === undefined ? null : String(value).replaceAll('\x01', '\x011').replaceAll('\0', '\x010');
}

function rowOf(fields: Fields): Row {
  return fields.map((field) => field?.replaceAll('\x010', '\0').replaceAll('\x011', '\x01'));
}

/** A pool with pg's option `pipeline` sends queries together by itself, and takes no `Submittable`. */
function sendEach(client: PoolClient, statements: Statement[]): Promise<Row[][]> {
  return Promise.all(
    statements.map(async ([text, ...values]) => {
      const { rows } = await client.query<Fields>({ text, values: values.map(parameter), ...AS_PRINTED });
      return rows.map(rowOf);
    }),
  );
}

/** As pg-cursor does, this gives pg a `Submittable`. `write` sends the messages, and it gives the rows of each statement. */
function submit(client: PoolClient, text: string, write: (connection: Connection) => void): Promise<Row[][]> {
  return new Promise((resolve, reject) => {
    const results: Row[][] = [];
    let rows: Row[] = [];
    const query = {
      text,
      // pg wraps this, to stop the timer of a pool's `query_timeout`.
      callback: (error?: Error): void => (error ? reject(error) : resolve(results)),
      submit(connection: Connection): void {
        connection.stream.cork();
        write(connection);
        connection.stream.uncork();
      },
      handleRowDescription(): void {},
      handleDataRow: ({ fields }: { fields: Fields }): void => void rows.push(rowOf(fields)),
      handleCommandComplete(): void {
        results.push(rows);
        rows = [];
      },
      handleError: (error: Error): void => query.callback(error),
      handleReadyForQuery: (): void => query.callback(),
    };
    client.query(query);
  });
}

/** Sends several statements that have no values as one message, and gives the rows of each. */
export async function sendText(client: PoolClient, statements: string[]): Promise<Row[][]> {
  const text = statements.join(';\n');
  if (!client.pipeline) return submit(client, text, (connection) => connection.query(text));
  const results = await client.query<Fields>({ text, ...AS_PRINTED });
  return [results].flat().map(({ rows }) => rows.map(rowOf));
}

/**
 * Sends statements in one round trip, and gives the rows of each. `client.query` can do that only with the values
 * written into the SQL, where logs and traces would show tokens. No statement has a name, so nothing stays in the session.
 * With `repliesEarly`, Postgres answers the first at once, which tells a slow statement from a dead connection.
 */
export function sendBatch(client: PoolClient, statements: Statement[], repliesEarly: boolean): Promise<Row[][]> {
  if (client.pipeline) return sendEach(client, statements);
  return submit(client, statements.map(([text]) => text).join('; '), (connection) => {
    for (const [index, [text, ...values]] of statements.entries()) {
      connection.parse({ name: '', text, types: [] }, true);
      connection.bind({ values: values.map(parameter) }, true);
      connection.execute({}, true);
      if (repliesEarly && index === 0) connection.flush();
    }
    connection.sync();
  });
}
