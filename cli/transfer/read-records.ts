import { utf16Of } from '../../src/text.ts';

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Far above any real record, and small enough that a file with no end in it cannot fill the memory. */
const MAX_RECORD_BYTES = 1024 * 1024;

const code = (character: string): number => character.charCodeAt(0);
const [LF, CR, QUOTE, BACKSLASH, COMMA, COLON] = [code('\n'), code('\r'), code('"'), code('\\'), code(','), code(':')];
const [BRACE, END_BRACE, BRACKET, END_BRACKET] = [code('{'), code('}'), code('['), code(']')];
/** Files that were joined have a byte-order mark where each began. */
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];

const utf8 = new TextDecoder('utf-8', { fatal: true });

async function* asUtf8(source: Bytes): AsyncGenerator<Uint8Array> {
  let head: Uint8Array | undefined = new Uint8Array();
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (let chunk of source) {
    if (head) {
      head = Buffer.concat([head, chunk]);
      if (head.length < 2) continue;
      const encoding = utf16Of(head);
      decoder = encoding ? new TextDecoder(encoding) : undefined;
      [chunk, head] = [head, undefined];
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk;
  }
  yield head ?? Buffer.from(decoder?.decode() ?? '');
}

/**
 * A JSON value whose end is being sought. It tracks only brackets and strings, and leaves validation to `JSON.parse`.
 */
class Value {
  depth = 0;
  inString = false;
  readonly #line: number;
  readonly #parts: Uint8Array[] = [];
  #size = 0;
  #isEscaped = false;
  #previous = 0;
  #onFirstLine = 0;

  constructor(line: number) {
    this.#line = line;
  }

  /** Follows one byte, and says whether it closes the value. */
  follow(byte: number, line: number): boolean {
    if (this.inString) {
      // A JSON string cannot hold a line break, so a truncated string ends there.
      if (byte === LF || byte === CR || (byte === QUOTE && !this.#isEscaped)) this.inString = false;
      this.#isEscaped = this.inString && byte === BACKSLASH && !this.#isEscaped;
      return false;
    }
    if (byte <= 0x20) return false;
    this.#previous = byte;
    if (line === this.#line) this.#onFirstLine++;
    if (byte === QUOTE) this.inString = true;
    if (byte === BRACE || byte === BRACKET) this.depth++;
    return (byte === END_BRACE || byte === END_BRACKET) && --this.depth <= 0;
  }

  /**
   * Whether a `{` at the start of a line belongs to this value: only if it is pretty-printed, and expects a value next.
   */
  get takesBrace(): boolean {
    return this.#onFirstLine === 1 && [BRACKET, COLON, COMMA].includes(this.#previous);
  }

  keep(bytes: Uint8Array): void {
    this.#size += bytes.length;
    if (this.#size <= MAX_RECORD_BYTES) this.#parts.push(Buffer.from(bytes));
  }

  /** The parser's own message is not passed on, as it quotes the input, which may hold a secret. */
  parse(): unknown {
    const fault = (text: string): Error => new Error(`What starts on line ${this.#line} ${text}`);
    if (this.#size > MAX_RECORD_BYTES) return fault('is over 1 MiB. Give JSON lines, or one array of records.');
    try {
      return JSON.parse(utf8.decode(Buffer.concat(this.#parts)));
    } catch (error) {
      if (!(error instanceof SyntaxError)) return fault('is not UTF-8 or UTF-16. Save the file as UTF-8.');
      return fault(this.depth > 0 ? 'is cut off, or has a quote or a bracket too few.' : 'is not valid JSON.');
    }
  }
}

/** Cuts UTF-8 into the values of JSON lines, of an array, or of objects that follow one another. */
class Splitter {
  #value: Value | undefined;
  #inArray = false;
  #line = 1;
  #last = LF;

  #endsBefore(value: Value, byte: number): boolean {
    // A `{` at the start of a line begins a new record, so that a truncated line does not swallow the lines after it.
    if (value.depth > 0) return byte === BRACE && (this.#last === LF || this.#last === CR) && !value.takesBrace;
    return byte === LF || byte === CR || (this.#inArray && !value.inString && (byte === COMMA || byte === END_BRACKET));
  }

  /** Follows a byte between values, and says whether it starts one. */
  #starts(byte: number): boolean {
    if (byte !== (this.#inArray ? END_BRACKET : BRACKET))
      return byte > 0x20 && byte !== COMMA && !BYTE_ORDER_MARK.includes(byte);
    this.#inArray = !this.#inArray;
    return false;
  }

  push(chunk: Uint8Array): Value[] {
    const whole: Value[] = [];
    let start = 0;
    const finish = (value: Value, end: number): void => {
      value.keep(chunk.subarray(start, end));
      whole.push(value);
      this.#value = undefined;
    };
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] ?? 0;
      if (this.#value && this.#endsBefore(this.#value, byte)) finish(this.#value, at);
      if (!this.#value && this.#starts(byte)) [this.#value, start] = [new Value(this.#line), at];
      if (this.#value?.follow(byte, this.#line)) finish(this.#value, at + 1);
      if (byte === CR || (byte === LF && this.#last !== CR)) this.#line++;
      this.#last = byte;
    }
    this.#value?.keep(chunk.subarray(start));
    return whole;
  }

  /** What is left when the file ends. */
  end(): unknown[] {
    const unclosed = this.#inArray ? [new Error('The array has no closing bracket, so the file may be cut off.')] : [];
    return this.#value ? [this.#value.parse(), ...unclosed] : unclosed;
  }
}

/**
 * Streams the records of an import file: JSON lines, a JSON array, or concatenated JSON files, in UTF-8 or UTF-16. It
 * yields an `Error` in place of a record that it cannot parse, and goes on.
 */
export async function* readRecords(source: Bytes): AsyncGenerator<unknown> {
  const splitter = new Splitter();
  for await (const chunk of asUtf8(source)) for (const value of splitter.push(chunk)) yield value.parse();
  yield* splitter.end();
}
