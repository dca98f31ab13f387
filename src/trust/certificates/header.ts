import { messageOf } from '../../text.ts';
import { inside, TAG } from './der.ts';
import { fromBase64, parsePem, UNKNOWN_FORM } from './pem.ts';

/** A header that holds no readable certificate. The message completes "it cannot be read, because". */
export class HeaderError extends Error {}

/** What Apache, nginx and HAProxy configurations put in the header when the caller sent no certificate. */
const NONE = /^(?:|\(null\)|-|::|"")$/;
/**
 * Detects Envoy's format in any element: Envoy may append its own to a header that the caller sent in another format.
 */
const ENVOY = /(?:^|,)\s*(?:By|Hash|Cert|Chain|Subject|Issuer|URI|DNS)=/i;

interface Pair {
  readonly name: string;
  readonly value: string;
}

function fromPem(text: string): Buffer[] {
  const { blocks } = parsePem(text);
  const certificates = blocks.filter(({ label }) => label === 'CERTIFICATE').map(({ body }) => fromBase64(body));
  if (certificates.length > 0) return certificates;
  if (!blocks[0]) throw new Error(UNKNOWN_FORM);
  throw new Error(`it holds a PEM block of type ${blocks[0].label}, and none of type CERTIFICATE`);
}

/**
 * Splits concatenated DER, which is how HAProxy sends a chain. Other bytes are returned whole, and fail to decode
 * later.
 */
function fromDer(bytes: Buffer): Buffer[] {
  try {
    const elements = [...inside({ content: bytes })];
    if (elements.length > 1 && elements.every(({ tag }) => tag === TAG.sequence))
      return elements.map(({ whole }) => whole);
  } catch {
    // An element is cut short.
  }
  return [bytes];
}

function fromItem(item: string): Buffer[] {
  const bytes = fromBase64(item.trim().replace(/^([:"])(.*)\1$/s, '$2'));
  return bytes.includes('-----BEGIN') ? fromPem(bytes.toString()) : fromDer(bytes);
}

function fromValue(value: string): Buffer[] {
  // Not form decoding: AWS leaves `+` as it is, and base64 needs it.
  const text = value.includes('%') ? decodeURIComponent(value) : value;
  if (text.includes('-----')) return fromPem(text);
  // Traefik and RFC 9440 join a chain with commas; RFC 9440 also wraps each certificate in colons.
  return text.split(',').flatMap(fromItem);
}

/** The whole value is read pair by pair, or a certificate's subject could smuggle in a `Cert=` of its own. */
function envoyElements(value: string): Pair[][] {
  const pair = /\s*([A-Za-z]+)=(?:"((?:[^"\\]|\\.)*)"|([^",;]*))([,;]|$)/y;
  const elements: Pair[][] = [[]];
  while (pair.lastIndex < value.length) {
    const [, name, quoted, bare = '', separator] = pair.exec(value) ?? [];
    if (name === undefined) throw new Error('it is not a list of key=value pairs');
    elements.at(-1)?.push({ name, value: quoted ?? bare });
    if (separator === ',') elements.push([]);
  }
  return elements;
}

/**
 * Each of the bank's proxies appends an element, so the element `hops` from the end describes the TPP. Any earlier
 * element came from the caller, and is ignored.
 */
function fromEnvoy(value: string, hops: number): Buffer[] {
  const element = envoyElements(value).at(-hops);
  if (!element) return [];
  const which = hops === 1 ? 'its last element' : `its element ${hops} from the end`;
  const [cert, chain] = ['Cert', 'Chain'].map((key) => {
    const [first, second] = element.filter(({ name }) => name.toLowerCase() === key.toLowerCase());
    if (second) throw new Error(`${which} has ${key} twice`);
    return first?.value;
  });
  if (cert === undefined && chain === undefined)
    throw new Error(`${which} has neither Cert nor Chain. The bank should check its proxy and certificateHeader.hops`);
  const [leaf = [], rest = []] = [cert, chain].map((part) => (part ? fromValue(part) : []));
  return [...leaf, ...rest.filter((der) => !leaf[0]?.equals(der))];
}

/**
 * Whether a value could be two headers that the server joined with a comma. Envoy's format is safe: it is read from the
 * end.
 */
export function mayBeJoined(header: string): boolean {
  return header.includes(',') && !ENVOY.test(header);
}

/** The DER of each certificate in a proxy's header, the caller's first. Throws only `HeaderError`. */
export function parseCertificateHeader(header: string, hops = 1): Buffer[] {
  const value = header.trim();
  if (NONE.test(value)) return [];
  try {
    return hops > 1 || ENVOY.test(value) ? fromEnvoy(value, hops) : fromValue(value);
  } catch (error) {
    throw new HeaderError(error instanceof URIError ? 'its percent-encoding is broken' : messageOf(error));
  }
}
