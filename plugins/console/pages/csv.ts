import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Applications, ListQuery } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/applications/application.ts';
import { lossOf } from '../parts/condition.ts';

export const CSV_FILE = 'applications.csv';
const STEP = 200;
/** Without it, Excel reads the file in the computer's own code page. */
const BYTE_ORDER_MARK = '\ufeff';

/**
 * Where a formula could start. Where Excel's list separator is a semicolon, it also starts a cell after each of those,
 * whatever our quotes say.
 */
const FORMULA = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;
/** Ids that Excel would take for numbers, and round, strip of their zeros or show with an exponent. */
const NUMBER = /^(?=(?:0\d+|\d{12,}|\d+e\d+)$)/i;

/** A form that Excel reads as a date in every locale. */
const excelTime = (date: Date | undefined): string | undefined => date?.toISOString().slice(0, 19).replace('T', ' ');

const COLUMNS: Record<string, (application: Application) => string | undefined> = {
  Name: ({ name }) => name,
  Organisation: ({ orgName }) => orgName,
  'Client id': ({ clientId }) => clientId,
  'Software id': ({ softwareId }) => softwareId,
  'Organisation id': ({ orgId }) => orgId,
  Status: (application) => [application.status, lossOf(application)?.toLowerCase()].filter(Boolean).join(', '),
  'Registered (UTC)': ({ createdAt }) => excelTime(createdAt),
  'Certificate ends (UTC)': ({ certificate }) => excelTime(certificate?.expiresAt),
};

/** RFC 4180, on one line. An apostrophe in front makes a spreadsheet take the rest as text. */
function cell(given = ''): string {
  const text = given
    .replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]+/gu, ' ')
    .replace(FORMULA, "$1'")
    .replace(NUMBER, "'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function line(cells: (string | undefined)[]): string {
  return `${cells.map((text) => cell(text)).join(',')}\r\n`;
}

function lines(items: Application[]): string {
  return items.map((application) => line(Object.values(COLUMNS).map((read) => read(application)))).join('');
}

/** Reads on only as fast as the caller does. The first step is read at once, while a failure can still get its page. */
export async function applicationsCsv(applications: Applications, query: ListQuery): Promise<Readable> {
  let page = await applications.list({ ...query, limit: STEP });
  async function* chunks(): AsyncGenerator<string> {
    yield BYTE_ORDER_MARK + line(Object.keys(COLUMNS)) + lines(page.items);
    while (page.cursor) {
      // The memory store answers at once, and would keep every other call waiting.
      await nextTurn();
      page = await applications.list({ ...query, limit: STEP, cursor: page.cursor });
      yield lines(page.items);
    }
  }
  return Readable.from(chunks(), { objectMode: false });
}
