import { hash } from 'node:crypto';
import type { Connection, PoolClient } from 'pg';

/** SQL, and the values of its `$1`, `$2` and so on. */
export type Statement = readonly [text: string, ...values: (string | number | bigint | boolean | undefined)[]];

/** Fields come as Postgres prints them, so a type parser that the host has set changes nothing. */
export type Row = (string | undefined)[];

type Fields = (string | null)[];

/** The name of each text that is worth preparing, and the names that each connection has been sent. */
const names = new Map<string, string>();
const namesSent = new WeakMap<Connection, Set<string>>();

/**
 * Marks SQL that runs on most calls, so that each connection parses and plans it once. The name follows from the text,
 * so behind a pooler a name never runs another client's statement.
 */
export function prepared(text: string): string {
  if (!names.has(text)) names.set(text, `obie_dcr_${hash('sha256', text).slice(0, 32)}`);
  return text;
}

/** Overrides the host's default level: a statement that has waited for a lock must see what the lock's holder wrote. */
export const BEGIN: Statement = [prepared('begin isolation level read committed')];

const AS_PRINTED = { rowMode: 'array', types: { getTypeParser: () => String } } as const;

/** Postgres's text cannot hold U+0000, so that and U+0001 are each written as U+0001 and a digit. */
function parameter(value: Statement[number]): string | null {
  return value === undefined ? null : String(value).replaceAll('\x01', '\x011').replaceAll('\0', '\x010');
}

function rowOf(fields: Fields): Row {
  const unescaped = (field: string): string => field.replaceAll('\x010', '\0').replaceAll('\x011', '\x01');
  return fields.map((field) => (field?.includes('\x01') ? unescaped(field) : (field ?? undefined)));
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

/** Gives pg a `Submittable`, as pg-cursor does. `write` sends the protocol messages. Returns each statement's rows. */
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

interface Batch {
  readonly statements: Statement[];
  /** A read is a whole transaction, with no `begin` or `commit`. */
  readonly isRead: boolean;
  readonly mayPrepare: boolean;
}

/**
 * Sends statements in one round trip, and gives the rows of each. `client.query` can do that only with the values
 * written into the SQL, where logs and traces would show tokens. After an error, the connection must be closed.
 */
export function sendBatch(client: PoolClient, { statements, isRead, mayPrepare }: Batch): Promise<Row[][]> {
  if (client.pipeline && !isRead) return sendEach(client, statements);
  if (client.pipeline) return sendEach(client, [BEGIN, ...statements, ['commit']]).then((all) => all.slice(1, -1));
  return submit(client, statements.map(([text]) => text).join('; '), (connection) => {
    const sent = namesSent.get(connection) ?? new Set();
    namesSent.set(connection, sent);
    for (const [index, [text, ...values]] of statements.entries()) {
      const name = (mayPrepare && names.get(text)) || '';
      if (!sent.has(name)) connection.parse({ name, text, types: [] }, true);
      if (name) sent.add(name);
      connection.bind({ statement: name, values: values.map(parameter) }, true);
      connection.execute({}, true);
      // Postgres then answers the first statement at once, which tells a slow read from a dead connection.
      if (isRead && index === 0) connection.flush();
    }
    connection.sync();
  });
}
