export type Block = { label: string; body: string };

interface Pem {
  readonly blocks: readonly Block[];
  /** The text before, between and after the blocks. */
  readonly around: readonly string[];
}

// A proxy that form-encodes its header turns the space into `+`.
const BOUNDARY = /-----(BEGIN|END)[ +]([A-Z0-9 #.]{1,40})-----/;

export const UNKNOWN_FORM = 'it is neither PEM, DER nor base64';

export function fromBase64(text: string): Buffer {
  // A line break that went through JSON or an environment variable arrives as a backslash and a letter.
  const compact = text.replace(/\s|\\[rn]/g, '');
  if (!/^[\w+/-]+={0,2}$/.test(compact)) throw new Error(UNKNOWN_FORM);
  return Buffer.from(compact, 'base64');
}

/** Cuts text into PEM blocks, whatever its white space. */
export function parsePem(text: string): Pem {
  const [before = '', ...parts] = text.split(BOUNDARY);
  const blocks: Block[] = [];
  const around = [before];
  for (let index = 0; index < parts.length; index += 6) {
    const [begin, label = '', body = '', end, endLabel, after = ''] = parts.slice(index, index + 6);
    if (begin !== 'BEGIN' || end !== 'END' || label !== endLabel) {
      throw new Error('a PEM block lacks its BEGIN or END line');
    }
    blocks.push({ label, body });
    around.push(after);
  }
  return { blocks, around };
}
