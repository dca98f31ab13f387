import * as asn1js from 'asn1js';
import * as pkijs from 'pkijs';
import { type Certificate, readCertificate } from '../trust/certificates/certificate.ts';
import { type Element, elementAt, inside, TAG } from '../trust/certificates/der.ts';
import { decodeCertificate, type Encoded } from '../trust/certificates/encoded.ts';
import { nameOf } from '../trust/certificates/explain.ts';
import { type Block, fromBase64, parsePem } from '../trust/certificates/pem.ts';

const EXPECTED =
  'expected the contents of a certificate file: PEM, DER or .p7b, alone or joined, with each certificate whole. ' +
  'Read the file as bytes, and export the certificates from a .p12 or .jks first';

/** Blocks that people keep beside certificates, and that hold none. */
const OTHER_LABEL = /(?:KEY|PARAMETERS|CRL|REQUEST)$/;
/** serverAuth, clientAuth and anyExtendedKeyUsage. */
const TLS_USES = ['2b06010505070301', '2b06010505070302', '551d2500'];

// These patterns match bytes that were read as Latin-1.
/** The start of DER: a SEQUENCE of over 127 bytes and its first tag, which text never contains, or a small .p7b. */
const DER_START = /0(?:\x80|\x81.|\x82..|\x83...)[0\cB\cF]|0.\cF\t\*\x86H/s;
/** A Java keystore has DER inside it, and could pass for certificates with comments between them. */
const JAVA_STORE = /\xfe\xed\xfe\xed|\xce\xce\xce\xce\0/;
/** Removing byte-order marks and zero bytes turns UTF-16 PEM into ASCII, even where files of both kinds were joined. */
const ENCODING = /\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff/g;

class RejectedForTls extends Error {}

/** The certificates in a DER element: those of a .p7b, which starts with an OID, or else the element itself. */
function fromDer(element: Element): Buffer[] {
  const [first] = inside(element);
  if (first?.tag !== TAG.oid) return [element.whole];
  // The default limit on nodes is too low for a bundle of a hundred CAs.
  const schema = asn1js.fromBER(element.whole, { maxNodes: element.whole.length }).result;
  const { certificates } = new pkijs.SignedData({ schema: new pkijs.ContentInfo({ schema }).content });
  if (!certificates?.length) throw new Error('a .p7b has no certificate');
  return certificates.map((certificate) => Buffer.from(certificate.toSchema().toBER()));
}

/** The certificate in a TRUSTED CERTIFICATE block, unless OpenSSL's trust settings, which follow it, ban it for TLS. */
function fromTrusted(content: Buffer): Buffer {
  const [certificate, settings, extra] = inside({ content });
  const fields = [...inside(settings)];
  // A second certificate must not pass for the settings. Its signature is a BIT STRING, which no setting is.
  if (!certificate || extra || fields.some(({ tag }) => tag === TAG.bitString))
    throw new Error('a TRUSTED CERTIFICATE is not one certificate and its settings');
  const rejected = fields.filter(({ tag }) => tag === TAG.context0).flatMap((uses) => [...inside(uses)]);
  if (rejected.some((use) => TLS_USES.includes(use.content.toString('hex')))) {
    throw new RejectedForTls(
      'a TRUSTED CERTIFICATE is marked as rejected for TLS. Remove it, or clear the mark with: ' +
        'openssl x509 -in FILE -clrreject',
    );
  }
  return certificate.whole;
}

function fromBlock({ label, body }: Block): Buffer[] {
  if (OTHER_LABEL.test(label)) return [];
  const content = fromBase64(body);
  if (label === 'TRUSTED CERTIFICATE') return [fromTrusted(content)];
  // The content decides, as Windows labels a .p7b CERTIFICATE.
  return [...inside({ content })].flatMap(fromDer);
}

/** Text between PEM blocks is ignored, so it must not be a damaged certificate, which would be lost silently. */
function isComment(text: string): boolean {
  // A few distinct control characters are allowed: a comment in UTF-16 leaves one for each alphabet that it uses.
  const isBinary = new Set(text.match(/[^\s -~\x7f-\xff]/g)).size > 5;
  return !isBinary && !/(?:MI[AHI]|LS0tLS1)[A-Za-z0-9+/]{56}|-----BEGIN/.test(text);
}

function fromText(text: string): Buffer[] {
  const { blocks, around } = parsePem(text.replace(ENCODING, ''));
  if (JAVA_STORE.test(text) || !around.every(isComment)) throw new Error('it has data that is no certificate');
  return blocks.flatMap(fromBlock);
}

/** Takes a file apart into its DER elements and the text around them. */
function fromFile(file: Buffer): Buffer[] {
  const bytes = file.toString('latin1');
  const certificates: Buffer[] = [];
  for (let offset = 0; ; ) {
    const rest = bytes.slice(offset);
    const textLength = DER_START.exec(rest)?.index;
    certificates.push(...fromText(rest.slice(0, textLength)));
    if (textLength === undefined) return certificates;
    const element = elementAt(file, offset + textLength);
    certificates.push(...fromDer(element));
    offset += textLength + element.whole.length;
  }
}

/**
 * Each certificate in a file: PEM with any text around it, DER, a .p7b, any of those joined, or base64 of the whole. It
 * throws rather than leave one out.
 */
export function readCertificateFile(input: string | Uint8Array): Encoded[] {
  const file = Buffer.from(input);
  const text = file.toString('latin1').replace(ENCODING, '');
  const isBase64 = !/[^\w\s+/=\\-]|-----/.test(text);
  try {
    const certificates = fromFile(isBase64 ? fromBase64(text) : file).map(decodeCertificate);
    if (certificates.length > 0) return certificates;
  } catch (error) {
    if (error instanceof RejectedForTls) throw error;
  }
  throw new Error(EXPECTED);
}

/** The CA certificates in one file. Their dates are judged on each call, so an expired one does not stop start-up. */
export function readTrustAnchors(file: string | Uint8Array): Certificate[] {
  const anchors = readCertificateFile(file).map(readCertificate);
  const stray = anchors.find((anchor) => !anchor.isCa);
  if (stray) throw new Error(`${nameOf(stray)} is not a CA certificate. Take it out, and list the CA that issued it`);
  return anchors;
}
