import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { mistakesOf } from '../../checks/metadata/mistakes.ts';
import { invalidMetadata, Refusal } from '../../domain/refusal.ts';
import { parseOptions } from '../../schema.ts';
import { isObject, type JsonObject, messageOf, printable, textOf } from '../../text.ts';
import { epoch } from '../../time.ts';
import { parseJsonObject } from '../../trust/jws.ts';
import { ApplicationsError, byOperator } from '../arguments.ts';
import type { BackOffice } from '../back-office.ts';
import type { ImportOptions, ImportReport } from './api.ts';
import { Destination } from './destination.ts';
import { withoutRevision } from './export.ts';
import { readForeign, recordedPart } from './foreign.ts';
import { type ClientRules, readExported } from './restore.ts';

const flag = z.boolean().default(false);
const schema = z.strictObject({ restore: flag, dryRun: flag, trustStatements: flag, operator: z.string().optional() });

/** A copy that is plain JSON of bounded depth, whatever the caller's object was. */
function plainCopy(record: unknown): JsonObject {
  // The `import` command's file reader yields an `Error` in place of a record that it cannot parse.
  if (record instanceof Error) throw invalidMetadata(record.message);
  if (!isObject(record)) throw invalidMetadata('It is not a JSON object.');
  let text: string;
  try {
    text = JSON.stringify(record);
  } catch {
    throw invalidMetadata('It is not plain JSON, or is nested too deep.');
  }
  try {
    return parseJsonObject(text);
  } catch (error) {
    throw invalidMetadata(`It ${messageOf(error)}.`);
  }
}

function describeRefusal(record: unknown, number: number, refusal: Refusal): ImportReport['refused'][number] {
  const client = isObject(record) && isObject(record.client) ? record.client : record;
  const id = isObject(client) ? textOf(client.client_id) : undefined;
  const causes = mistakesOf(refusal).map((mistake) => mistake.error_description);
  const description = printable(causes.join(' '), 1500);
  return { clientId: id && printable(id, 128), description: id ? description : `Record ${number}: ${description}` };
}

/** Checks and stores each record. They go in one at a time, so that the list keeps their order. */
export async function importRecords(
  office: BackOffice & ClientRules,
  records: Iterable<unknown> | AsyncIterable<unknown>,
  options: ImportOptions = {},
): Promise<ImportReport> {
  if (typeof records !== 'object' || !(Symbol.iterator in Object(records) || Symbol.asyncIterator in Object(records)))
    throw new ApplicationsError('import needs a list or another iterable of records, each a parsed JSON object');
  const { restore, dryRun, trustStatements, operator } = parseOptions(schema, options);
  const origin = byOperator({ operator });
  const compared = restore ? withoutRevision : recordedPart;
  const destination = new Destination(office, { restore, dryRun, origin, compared });

  const report: ImportReport = { imported: 0, unchanged: 0, refused: [] };
  let number = 0;
  for await (const given of records) {
    number++;
    try {
      const record = plainCopy(given);
      const checked = restore
        ? readExported(record, office, epoch())
        : await readForeign(record, office, { now: epoch(), isTrusted: trustStatements });
      report[await destination.put(checked)]++;
    } catch (error) {
      // An outage is not this record's fault, and would fail every later record too, so the import stops.
      if (!(error instanceof Refusal) || error.status === 503) throw error;
      report.refused.push(describeRefusal(given, number, error));
    }
    // The memory store never yields to the event loop, so a long import would block every other request.
    await nextTurn();
  }
  return report;
}
