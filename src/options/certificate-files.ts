import { messageOf } from '../text.ts';
import { type Certificate, parseCertificate } from '../trust/certificates/certificate.ts';
import { type Element, elementAt, inside, TAG } from '../trust/certificates/der.ts';
import { nameOf } from '../trust/certificates/explain.ts';
import { type Block, fromBase64, type Pem, parsePem, requireSome } from '../trust/certificates/pem.ts';

const SIGNED_DATA = '2a864886f70d010702';
/** serverAuth, clientAuth and anyExtendedKeyUsage. */
const TLS_USES = ['2b06010505070301', '2b06010505070302', '551d2500'];

/** Blocks that people keep beside certificates, and that hold none. */
const OTHER_LABEL = /(?:KEY|PARAMETERS|CRL|REQUEST)$/;

// The next three patterns match bytes that were read as Latin-1.
/** The start of DER: a SEQUENCE of over 127 bytes and its first tag, which text never contains, or a small .p7b. */
const DER_START = /0(?:\x80|\x81.|\x82..|\x83...)[0\cB\cF]|0.\cF\t\*\x86H/gs;
const JAVA_STORE = /\xfe\xed\xfe\xed|\xce\xce\xce\xce\0/;
/** Removing byte-order marks and zero bytes turns UTF-16 PEM into ASCII, even where files of both kinds were joined. */
const ENCODING = /\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff/g;

/**
 * Matches a file path given in place of the file's contents: one short line with a slash or an extension. No
 * certificate is that short, and a certificate in base64 starts with MI.
 */
const PATH = /^(?!MI|.*-----)(?=.*(?:[/\\]|\.\w{2,8}$))[^\p{Cc}]{1,250}$/u;

/** The certificates in a DER element: those of a .p7b (RFC 5652 section 5.1), or else the element itself. */
function certificatesIn(element: Element): Buffer[] {
  const [first, second] = inside(element);
  if (first?.tag === TAG.integer && first.content.toString('hex') === '03') {
    throw new Error(
      'it is a PKCS #12 store (.p12, .pfx, or a newer .jks). Take its certificates out with: ' +
        'openssl pkcs12 -in FILE -nokeys -out certificates.pem (an old file also needs -legacy)',
    );
  }
  if (first?.tag !== TAG.oid || first.content.toString('hex') !== SIGNED_DATA) return [element.whole];
  const [signedData] = inside(second);
  const certificates = [...inside([...inside(signedData)].find(({ tag }) => tag === TAG.context0))];
  if (certificates.length === 0) throw new Error('it holds a .p7b with no certificate');
  return certificates.map(({ whole }) => whole);
}

/**
 * The certificate in a TRUSTED CERTIFICATE block. Throws if OpenSSL's trust settings, which follow it, ban it for TLS.
 */
function trustedCertificateIn(content: Buffer): Buffer {
  const [certificate, settings, extra] = inside({ content });
  const fields = [...inside(settings)];
  // A second certificate must not pass for the settings. Its signature is a BIT STRING, which no setting is.
  if (!certificate || extra || fields.some(({ tag }) => tag === TAG.bitString))
    throw new RangeError('not a certificate and its settings');
  const rejected = fields.filter(({ tag }) => tag === TAG.context0).flatMap((uses) => [...inside(uses)]);
  if (rejected.some((use) => TLS_USES.includes(use.content.toString('hex')))) {
    throw new Error(
      'a TRUSTED CERTIFICATE in it is marked as rejected for TLS. Remove it, or clear the mark with: ' +
        'openssl x509 -in FILE -clrreject',
    );
  }
  return certificate.whole;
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

function readAll(file: string | Uint8Array): Certificate[] {
  if (typeof file === 'string' && PATH.test(file.trim())) {
    throw new Error('it looks like a path. Pass what the file holds, as from readFileSync(path)');
  }
  return splitCertificates(file).map((der, index, { length }) => {
    try {
      return parseCertificate(der);
    } catch (error) {
      throw length > 1
        ? new Error(`of its ${length} entries, number ${index + 1} fails, as ${messageOf(error)}`)
        : error;
    }
  });
}

/** The CA certificates in one file. Their dates are judged on each call, so an expired one does not stop start-up. */
export function readTrustAnchors(file: string | Uint8Array): Certificate[] {
  let anchors: Certificate[];
  try {
    anchors = readAll(file);
  } catch (error) {
    throw new Error(`expected the contents of a PEM, DER or .p7b certificate file, but ${messageOf(error)}`);
  }
  const stray = anchors.find((anchor) => !anchor.isCa);
  if (stray) throw new Error(`${nameOf(stray)} is not a CA certificate. Take it out, and list the CA that issued it`);
  return anchors;
}
