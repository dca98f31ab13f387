import { expect } from 'chai';
import fc from 'fast-check';
import { readRecords } from '../../cli/transfer/read-records.ts';

async function read(content, step = 7) {
  const bytes = Buffer.from(content);
  const chunks = [];
  for (let at = 0; at < bytes.length; at += step) chunks.push(bytes.subarray(at, at + step));
  const records = [];
  for await (const record of readRecords(chunks)) records.push(record instanceof Error ? record.message : record);
  return records;
}

const lines = (records, end) => records.map((record) => JSON.stringify(record) + end).join('');
const LAYOUTS = [
  (records) => lines(records, '\n'),
  (records) => lines(records, '\r\n\r\n').trimEnd(),
  (records) => lines(records, '\r'),
  (records) => lines(records, ''),
  (records) => JSON.stringify(records),
  (records) => `[\n${records.map((record) => JSON.stringify(record)).join(',\n')}\n]`,
  (records) => records.map((record) => JSON.stringify([record], null, 2)).join('\n'),
  (records) => JSON.stringify(records, null, 2).replaceAll('\n', '\r\n'),
  (records) => JSON.stringify(records, null, 1).replace(/\n +/g, '\n'),
  (records) => records.map((record) => `\uFEFF${JSON.stringify(record, null, '\t')}`).join(''),
];
const ENCODINGS = [
  (text) => text,
  (text) => `\uFEFF${text}`,
  (text) => Buffer.from(text, 'utf16le'),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
];

describe('the reader of import files', () => {
  it('gives the same records for every layout, encoding and size of chunk', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.dictionary(fc.string(), fc.jsonValue({ stringUnit: 'grapheme', maxDepth: 3 })), { maxLength: 4 }),
        fc.constantFrom(...LAYOUTS),
        fc.constantFrom(...ENCODINGS),
        fc.integer({ min: 1, max: 200 }),
        async (records, layout, encode, step) => {
          expect(JSON.stringify(await read(encode(layout(records)), step))).to.equal(JSON.stringify(records));
        },
      ),
      { seed: 1, numRuns: 300 },
    ));

  it('loses only the line that was cut off, wherever it was cut', async () => {
    const line = JSON.stringify({ a: ['x\\"', { b: 1 }], c: { d: 'é' } });
    for (let length = 1; length < line.length; length++) {
      const [first, cut, ...rest] = await read(`{"n":1}\n${line.slice(0, length)}\n{"n":2}\n{"n":3}`);
      expect([first, ...rest], line.slice(0, length)).to.deep.equal([{ n: 1 }, { n: 2 }, { n: 3 }]);
      expect(cut).to.include('line 2 is cut off');
    }
  });

  for (const [says, content] of [
    ['line 1 is not valid JSON', 'client_id,client_secret\n{"n":1}'],
    ['line 3 is not valid JSON', "\r\n\r\n{'client_secret': 'hunter2'}\r\n{\"n\":1}"],
    ['line 1 is not UTF-8', Buffer.from('{"name":"Société"}\n{"n":1}', 'latin1')],
    ['line 1 is over 1 MiB', `{"name":"${'x'.repeat(1024 * 1024)}"}\n{"n":1}`],
    ['no closing bracket', '[{"n":1},'],
  ]) {
    it(`says "${says}", quotes nothing, and reads the rest`, async () => {
      const records = await read(content, 4096);
      expect(records).to.have.length(2).and.deep.include({ n: 1 });
      expect(records.find((record) => typeof record === 'string'))
        .to.include(says)
        .and.not.include('hunter2');
    });
  }

  it('keeps a line separator and a replacement character in a string', async () => {
    const record = { name: 'a\u2028b\u2029c\ufffd\u0085' };
    for (const encode of ENCODINGS) expect(await read(encode(JSON.stringify(record)))).to.deep.equal([record]);
  });

  it('does not mend a string or a number that is split', async () => {
    for (const broken of ['{"a":"x\ny"\n}', '{"a":1 2}']) expect((await read(broken))[0]).to.include('line 1');
  });

  it('passes on what is no object, for the import to refuse', async () => {
    expect(await read('[1, "a,]", null, [2], {"n":1}, true]')).to.deep.equal([1, 'a,]', null, [2], { n: 1 }, true]);
  });

  it('reads UTF-16 whose first byte comes alone', async () => {
    expect(await read(Buffer.from('\ufeff{"n":1}', 'utf16le'), 1)).to.deep.equal([{ n: 1 }]);
  });

  it('refuses a record of millions of escapes, and goes on', async () => {
    const [huge, ...rest] = await read(`{"a":"${'\\n'.repeat(4_000_000)}"}\n{"n":1}`, 65_536);
    expect(huge).to.include('over 1 MiB');
    expect(rest).to.deep.equal([{ n: 1 }]);
  });

  it('names a line that is too long to hold, and reads as much on many lines', async () => {
    async function count(separator) {
      const chunks = Array(20).fill(Buffer.from(`{"a":"${'x'.repeat(65_000)}"}${separator}`));
      let records = 0;
      for await (const _record of readRecords(chunks, 1)) records++;
      return records;
    }
    expect(await count('\n')).to.equal(20);
    expect(await count(',').catch((error) => error.message)).to.include('over 1 MB');
  });
});
