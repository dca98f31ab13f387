import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { TextDecoder } from 'node:util';
import { utf16Of } from '../../src/text.ts';

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Far above any real record, and small enough that a bracket that never closes cannot fill the memory. */
const MAX_RECORD_BYTES = 1024 * 1024;
/** `readline` holds a line as one string, and V8 allows little more than this. */
const MAX_LINE_MB = 500;
/**
 * A string, which a line that is cut off may not close, a mark of JSON's, or any other word. No record has room for
 * 600,000 escapes, and millions would overflow the stack.
 */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*){0,600000}"?|[{}[\]:,]|[^\0- "{}[\]:,]+/g;
/** A comma, or the byte-order mark with which each of several joined files began. */
const BETWEEN_RECORDS = /^[,\xef\xbb\xbf]+$/;

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** Two bytes tell the encoding, and a pipe may give them apart. */
async function* withWholeMark(source: Bytes): AsyncGenerator<Uint8Array> {
  let head: Uint8Array | undefined = new Uint8Array();
  for await (const chunk of source) {
    const bytes: Uint8Array = head ? Buffer.concat([head, chunk]) : chunk;
    head = head && bytes.length < 2 ? bytes : undefined;
    if (!head) yield bytes;
  }
  if (head) yield head;
}

/**
 * The file in UTF-8, with a character for each byte. `readline` would end a line at a U+2028 in a string, and a byte of
 * a Windows code page must spoil only its own record.
 */
async function* utf8Bytes(source: Bytes, maxLineMb: number): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let lineBytes = 0;
  for await (const chunk of withWholeMark(source)) {
    decoder ??= new TextDecoder(utf16Of(chunk));
    const recoded = decoder.encoding === 'utf-8' ? chunk : decoder.decode(chunk, { stream: true });
    const text = Buffer.from(recoded).toString('latin1');
    lineBytes = /[\r\n]/.test(text) ? 0 : lineBytes + text.length;
    if (lineBytes > maxLineMb * 1e6) throw new Error(`A line is over ${maxLineMb} MB. Give one record on each line.`);
    yield text;
  }
}

/** A record whose end is being sought. It counts brackets, and leaves all else to `JSON.parse`. */
class OpenRecord {
  depth = 0;
  readonly #line: number;
  readonly #tokens: string[] = [];
  #size = 0;
  #onFirstLine = 0;

  constructor(line: number) {
    this.#line = line;
  }

  /** Adds a token, and says whether it closes the record. */
  add(token: string, line: number): boolean {
    this.#size += token.length;
    if (this.#size <= MAX_RECORD_BYTES) this.#tokens.push(token);
    if (line === this.#line) this.#onFirstLine++;
    if (token === '{' || token === '[') this.depth++;
    return (token === '}' || token === ']') && --this.depth <= 0;
  }

  /** Whether a `{` that starts a line belongs to this record: only if it is pretty-printed, and expects a value next. */
  get takesBrace(): boolean {
    return this.#onFirstLine === 1 && ['[', ':', ','].includes(this.#tokens.at(-1) ?? '');
  }

  /** The parser's own message is not passed on, as it quotes the input, which may hold a secret. */
  parse(): unknown {
    const fault = (text: string): Error => new Error(`What starts on line ${this.#line} ${text}`);
    if (this.#size > MAX_RECORD_BYTES) return fault('is over 1 MiB. Give JSON lines, or one array of records.');
    try {
      // No JSON string can hold a line break, so one that was cut off cannot run on into the next token.
      return JSON.parse(utf8.decode(Buffer.from(this.#tokens.join('\n'), 'latin1')));
    } catch (error) {
      if (!(error instanceof SyntaxError)) return fault('is not UTF-8 or UTF-16. Save the file as UTF-8.');
      return fault(this.depth > 0 ? 'is cut off, or has a quote or a bracket too few.' : 'is not valid JSON.');
    }
  }
}

/**
 * Streams the records of an import file: JSON lines, a JSON array, or JSON files that were joined, in UTF-8 or UTF-16.
 * It yields an `Error` in place of a record that it cannot parse, and goes on.
 */
export async function* readRecords(source: Bytes, maxLineMb = MAX_LINE_MB): AsyncGenerator<unknown> {
  let record: OpenRecord | undefined;
  let inArray = false;
  let number = 0;
  function close(): unknown {
    const parsed = record?.parse();
    record = undefined;
    return parsed;
  }

  const input = Readable.from(utf8Bytes(source, maxLineMb));
  for await (const line of createInterface({ input, crlfDelay: Infinity })) {
    number++;
    // A line that is cut off must not swallow the records after it.
    if (record && line.startsWith('{') && !record.takesBrace) yield close();
    for (const [token] of line.matchAll(TOKEN)) {
      // What has no brackets of its own ends with its place in the array, or with its line.
      if (record?.depth === 0 && inArray && (token === ',' || token === ']')) yield close();
      if (!record && token === (inArray ? ']' : '[')) inArray = !inArray;
      else if (record || !BETWEEN_RECORDS.test(token)) record ??= new OpenRecord(number);
      if (record?.add(token, number)) yield close();
    }
    if (record?.depth === 0) yield close();
  }
  if (record) yield close();
  if (inArray) yield new Error('The array has no closing bracket, so the file may be cut off.');
}
