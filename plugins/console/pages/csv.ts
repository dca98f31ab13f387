import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Applications, Contact, ListQuery } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { lossOf } from '../parts/badges.ts';
import { contactsOf, labelOf } from '../parts/contacts.ts';
import { daysUntil } from '../parts/dates.ts';

export const CSV_FILE = 'applications.csv';
/** Page sizes. Each page sorted by expiry costs a read of the whole index, so those pages have the largest size. */
const [STEP, SORTED_STEP] = [200, 1000];
/** Without it, Excel reads the file in the computer's own code page. */
const BYTE_ORDER_MARK = '\ufeff';

/**
 * Where a spreadsheet formula could start: at the start of a cell, or after a semicolon. In locales whose list
 * separator is a semicolon, Excel starts a new cell there despite our quotes.
 */
const FORMULA = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;
/** Ids that Excel would take for numbers, and round, strip of their zeros or show with an exponent. */
const NUMBER = /^(?=(?:0\d+|\d{12,}|\d+e\d+)$)/i;

/** A form that Excel reads as a date in every locale. */
const excelTime = (date: Date | undefined): string | undefined => date?.toISOString().slice(0, 19).replace('T', ' ');

type Columns = Record<string, (application: Application, contacts: Contact[]) => string | undefined>;

const COLUMNS: Columns = {
  Name: ({ name }) => name,
  Organisation: ({ orgName }) => orgName,
  'Client id': ({ clientId }) => clientId,
  'Software id': ({ softwareId }) => softwareId,
  'Organisation id': ({ orgId }) => orgId,
  Status: (application) => [application.status, lossOf(application)?.toLowerCase()].filter(Boolean).join(', '),
  'Registered (UTC)': ({ createdAt }) => excelTime(createdAt),
  'Certificate ends (UTC)': ({ certificate }) => excelTime(certificate?.expiresAt),
};

const joined = (contacts: Contact[], read: (contact: Contact) => string | undefined): string =>
  contacts.flatMap((contact) => read(contact) || []).join(', ');

const labelledName = (contact: Contact): string => [labelOf(contact), contact.name].filter(Boolean).join(': ');

const daysLeft = (end: Date): string => (end.getTime() < Date.now() ? 'ended' : String(daysUntil(end)));

/** Contacts are personal data, so only the file of certificates that end soon has them. */
const EXPIRY_COLUMNS: Columns = {
  ...COLUMNS,
  'Days left': ({ certificate }) => certificate && daysLeft(certificate.expiresAt),
  'Technical contact': (_, contacts) => joined(contacts, labelledName),
  'Contact email': (_, contacts) => joined(contacts, ({ email }) => email),
  'Contact phone': (_, contacts) => joined(contacts, ({ phone }) => phone),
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

/** Streams the list with backpressure. The first page is read up front, so that an early failure gets an error page. */
export async function applicationsCsv(applications: Applications, query: ListQuery): Promise<Readable> {
  const isByExpiry = query.expiringBefore !== undefined;
  const [leading, limit] = isByExpiry ? [EXPIRY_COLUMNS, SORTED_STEP] : [COLUMNS, STEP];
  const columns: Columns = { ...leading, 'Certificate issuer': ({ certificate }) => certificate?.issuer };
  async function lines(items: Application[]): Promise<string> {
    const contacts = isByExpiry ? await contactsOf(applications, items) : [];
    const cells = (application: Application, place: number): (string | undefined)[] =>
      Object.values(columns).map((read) => read(application, contacts[place] ?? []));
    return items.map(cells).map(line).join('');
  }

  let page = await applications.list({ ...query, limit });
  const first = await lines(page.items);
  async function* chunks(): AsyncGenerator<string> {
    yield BYTE_ORDER_MARK + line(Object.keys(columns)) + first;
    while (page.cursor) {
      // The memory store never yields to the event loop, so a long download would block every other request.
      await nextTurn();
      page = await applications.list({ ...query, limit, cursor: page.cursor });
      yield await lines(page.items);
    }
  }
  return Readable.from(chunks(), { objectMode: false });
}
