/** One ASN.1 element, as two views of the bytes that it came in. */
export interface Element {
  readonly tag: number;
  readonly whole: Buffer;
  readonly content: Buffer;
}

export const TAG = { integer: 0x02, bitString: 0x03, oid: 0x06, sequence: 0x30, context0: 0xa0, context1: 0xa1 };

const INDEFINITE = 0x80;

/** Where an element's content starts, and its length if it gives one. */
function headerAt(bytes: Buffer, offset: number): { start: number; length: number | undefined } {
  const first = bytes.readUInt8(offset + 1);
  if (first <= INDEFINITE) return { start: offset + 2, length: first === INDEFINITE ? undefined : first };
  const size = first - INDEFINITE;
  return { start: offset + 2 + size, length: bytes.readUIntBE(offset + 2, size) };
}

/** Some tools write a .p7b in BER, where an element may give no length and end with two zero bytes. */
function indefiniteEnd(bytes: Buffer, from: number): number {
  let offset = from;
  for (let open = 1; open > 0; ) {
    const { start, length } = headerAt(bytes, offset);
    if (length === undefined) open++;
    else if (bytes.readUInt16BE(offset) === 0) open--;
    offset = start + (length ?? 0);
  }
  return offset;
}

/** The element at an offset. It only finds boundaries, so its cost does not depend on what is inside. Throws `RangeError`. */
export function elementAt(bytes: Buffer, offset = 0): Element {
  const { start, length } = headerAt(bytes, offset);
  const end = length === undefined ? indefiniteEnd(bytes, start) : start + length;
  if (end > bytes.length) throw new RangeError('truncated');
  return {
    tag: bytes.readUInt8(offset),
    whole: bytes.subarray(offset, end),
    content: bytes.subarray(start, length === undefined ? end - 2 : end),
  };
}

/** An element's children, found lazily, so that taking the first few of a million is quick. */
export function* inside(parent: Pick<Element, 'content'> | undefined): Generator<Element, undefined> {
  for (let offset = 0; parent && offset < parent.content.length; ) {
    const element = elementAt(parent.content, offset);
    yield element;
    offset += element.whole.length;
  }
}
