import { certificatesIn, trustedCertificateIn } from './containers.ts';
import { elementAt, inside } from './der.ts';

type Block = { label: string; body: string };

interface Pem {
  readonly blocks: readonly Block[];
  /** The text before, between and after the blocks. */
  readonly around: readonly string[];
}

// A proxy that form-encodes its header turns the space into `+`.
const BOUNDARY = /-----(BEGIN|END)[ +]([A-Z0-9 #.]{1,40})-----/;
/** Blocks that people keep beside certificates, and that hold none. */
const OTHER_LABEL = /(?:KEY|PARAMETERS|CRL|REQUEST)$/;

// The next three patterns match bytes that were read as Latin-1.
/** The start of DER: a SEQUENCE of over 127 bytes and its first tag, which text never contains, or a small .p7b. */
const DER_START = /0(?:\x80|\x81.|\x82..|\x83...)[0\cB\cF]|0.\cF\t\*\x86H/gs;
const JAVA_STORE = /\xfe\xed\xfe\xed|\xce\xce\xce\xce\0/;
/** Removing byte-order marks and zero bytes turns UTF-16 PEM into ASCII, even where files of both kinds were joined. */
const ENCODING = /\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff/g;

export function fromBase64(text: string): Buffer {
  // A line break that went through JSON or an environment variable arrives as a backslash and a letter.
  const compact = text.replace(/\s|\\[rn]/g, '');
  if (!/^[\w+/-]+={0,2}$/.test(compact)) throw new Error('it is neither PEM, DER nor base64');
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

/** Returns the certificates. If there are none, throws an error that says what the text held instead. */
export function requireSome(certificates: Buffer[], { blocks: [block] }: Pick<Pem, 'blocks'>): Buffer[] {
  if (certificates.length > 0) return certificates;
  if (!block) throw new Error('it is neither PEM, DER nor base64');
  throw new Error(`it holds a PEM block of type ${block.label}, and none of type CERTIFICATE`);
}

/** Text between PEM blocks is ignored. Throws if it looks like a damaged certificate, which would be lost silently. */
function checkComment(text: string): void {
  // A few distinct control characters are allowed: a comment in UTF-16 leaves one for each alphabet that it uses.
  if (new Set(text.match(/[^\s -~\x7f-\xff]/g)).size > 5) {
    throw new Error(
      'it holds binary data that is no certificate. Read a binary file as bytes, with no encoding, and unpack an archive',
    );
  }
  if (/(?:MI[AHI]|LS0tLS1)[A-Za-z0-9+/]{56}|-----BEGIN/.test(text)) {
    throw new Error('it holds base64 that is not between a whole BEGIN line and a whole END line');
  }
}

function fromBlock({ label, body }: Block): Buffer[] {
  if (OTHER_LABEL.test(label)) return [];
  const content = fromBase64(body);
  if (label === 'TRUSTED CERTIFICATE') return [trustedCertificateIn(content)];
  // The content decides, as Windows labels a .p7b CERTIFICATE.
  return [...inside({ content })].flatMap(certificatesIn);
}

/**
 * Takes a file apart into its DER elements and the text around them. It is lazy, so that the first fault is the one that
 * is reported: further on, an archive's bytes may look like DER by chance.
 */
function* separate(file: Buffer): Generator<Buffer[] | Pem> {
  const bytes = file.toString('latin1');
  const start = new RegExp(DER_START);
  for (let offset = 0; offset < file.length; ) {
    start.lastIndex = offset;
    const end = start.exec(bytes)?.index ?? file.length;
    const text = bytes.slice(offset, end);
    if (JAVA_STORE.test(text)) {
      throw new Error(
        'it is a Java keystore (.jks). Take its certificates out with: keytool -list -rfc -keystore FILE > certificates.pem',
      );
    }
    yield parsePem(text.replace(ENCODING, ''));
    if (end === file.length) break;
    const element = elementAt(file, end);
    yield certificatesIn(element);
    offset = end + element.whole.length;
  }
}

function fromFile(file: Buffer): Buffer[] {
  const certificates: Buffer[] = [];
  const blocks: Block[] = [];
  for (const piece of separate(file)) {
    if (Array.isArray(piece)) {
      certificates.push(...piece);
      continue;
    }
    piece.around.forEach(checkComment);
    certificates.push(...piece.blocks.flatMap(fromBlock));
    blocks.push(...piece.blocks);
  }
  return requireSome(certificates, { blocks });
}

/**
 * The DER of each certificate in a file: PEM with any text around it, DER, a .p7b, any of those joined, or base64 of the
 * whole. It throws rather than leave one out.
 */
export function splitCertificates(input: string | Uint8Array): Buffer[] {
  const file = Buffer.from(input);
  const text = file.toString('latin1').replace(ENCODING, '');
  if (text.trim() === '') throw new Error('it is empty');
  const isBase64 = !/[^\w\s+/=\\-]|-----/.test(text);
  try {
    return fromFile(isBase64 ? fromBase64(text) : file);
  } catch (error) {
    throw error instanceof RangeError ? new Error('a certificate in it is cut short or damaged') : error;
  }
}
