import type { IncomingHttpHeaders } from 'node:http';
import { type BlockList, isIPv4 } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { invalidClient } from '../../domain/refusal.ts';
import { messageOf } from '../../text.ts';
import type { Presented } from './chain.ts';
import { decodeCertificate, type Encoded, thumbprintOf } from './encoded.ts';
import { strangerWarner } from './explain.ts';
import { mayBeJoined, parseCertificateHeader } from './header.ts';

const MAX_CERTIFICATES = 8;
const NONE = 'No client certificate was presented. Connect with mutual TLS, using your transport certificate.';

/** The header in which a proxy passes a caller's certificate on, with its name in lower case. */
interface CertificateHeader {
  readonly name: string;
  readonly trustedProxies: readonly BlockList[];
  readonly hops: number;
}

/** Only a real TLS connection has the methods. serverless-http's socket says `encrypted`, and has none. */
type Connection = Partial<Pick<TLSSocket, 'remoteAddress' | 'getPeerCertificate' | 'isSessionReused'>>;

/** Node's own request, or one that a serverless adapter made up, which may have nothing but `headers`. */
interface Request {
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders?: readonly string[];
  readonly socket?: Connection | null;
}

/** Whether a header that was sent twice can be told from one that has a comma in it. */
function keepsHeadersApart({ rawHeaders }: Request): boolean {
  return Boolean(rawHeaders?.length);
}

/** Every value of a header. Give `name` in lower case. */
function headerValues(request: Request, name: string): string[] {
  const { headers, rawHeaders = [] } = request;
  if (!keepsHeadersApart(request)) return [headers[name] ?? []].flat().map(String);
  return rawHeaders.filter((_, index) => index % 2 === 1 && rawHeaders[index - 1]?.toLowerCase() === name);
}

/** The DER of the first certificates that the peer sent in its handshake. */
function peerCertificates(connection: Connection, count: number): Buffer[] {
  const certificates: Buffer[] = [];
  let peer: DetailedPeerCertificate | undefined = connection.getPeerCertificate?.(true);
  while (peer?.raw && certificates.length < count) {
    certificates.push(peer.raw);
    peer = peer.issuerCertificate === peer ? undefined : peer.issuerCertificate;
  }
  return certificates;
}

/** Decodes the certificates that `read` gives, and refuses too many before any work is spent on them. */
function decoded(what: string, read: () => readonly Uint8Array[], room = MAX_CERTIFICATES): Encoded[] {
  try {
    const certificates = read();
    if (certificates.length <= room) return certificates.map(decodeCertificate);
  } catch (error) {
    throw invalidClient(`${what} cannot be read, because ${messageOf(error)}.`);
  }
  throw invalidClient(`The client certificate chain is too long. Send at most ${MAX_CERTIFICATES} certificates.`);
}

export function parsePresented(certificates: readonly Uint8Array[]): Presented {
  const [leaf, ...rest] = decoded('The client certificate', () => certificates);
  if (!leaf) throw invalidClient(NONE);
  return [leaf, ...rest];
}

function fromProxy(request: Request, { name, hops }: CertificateHeader): Presented {
  const [value = '', second] = headerValues(request, name);
  const [leaf, ...rest] = decoded(`The client certificate in the ${name} header`, () => {
    // A proxy that adds to the caller's own header leaves two, and nothing says which one is the proxy's.
    if (second !== undefined) throw new Error('it was sent more than once');
    if (!keepsHeadersApart(request) && mayBeJoined(value))
      throw new Error('it has a comma, which on this server may mean that it was sent more than once');
    return parseCertificateHeader(value, hops);
  });
  if (!leaf) {
    const why = ` The ${name} header has fewer than the ${hops} elements that the bank's certificateHeader.hops expects.`;
    throw invalidClient(hops > 1 ? NONE + why : NONE);
  }
  // RFC 9440 and HAProxy send the intermediates in a header of their own.
  const chain = decoded(
    `The certificate chain in the ${name}-chain header`,
    () => headerValues(request, `${name}-chain`).flatMap((each) => parseCertificateHeader(each)),
    MAX_CERTIFICATES - 1 - rest.length,
  );
  return [leaf, ...rest, ...chain];
}

/** An IPv4 address and its IPv4-mapped spelling match alike. */
export function isTrustedProxy(address: string | undefined, ranges: readonly BlockList[]): boolean {
  // A link-local peer comes with its interface, as in `fe80::1%eth0`.
  const peer = address?.replace(/%.*/, '') ?? '';
  return ranges.some((range) => range.check(peer, isIPv4(peer) ? 'ipv4' : 'ipv6'));
}

/** Where a connection's certificates come from. */
type Origin = { header: CertificateHeader } | { sent: Buffer[]; presented?: Presented };

export interface CertificateReader {
  /** The caller's certificates: from the header if the peer is a trusted proxy, else from TLS. */
  read(request: Request): Presented;
  /**
   * Call this for every request, TPP's or not. It remembers the intermediates of each TLS handshake, which a later
   * connection that resumes the session does not send again.
   */
  notice(request: Request): { isFromProxy: boolean };
}

interface ReaderSettings {
  readonly certificateHeader?: CertificateHeader | undefined;
}

export function certificateReader({ certificateHeader: header }: ReaderSettings): CertificateReader {
  const connections = new WeakMap<Connection, Origin>();
  // A resumed TLS session carries the caller's certificate and none of the intermediates of its first handshake.
  const handshakes = new LRUCache<string, Buffer[]>({ max: 4000, maxSize: 8 * 1024 * 1024 });
  const warnOf = strangerWarner();

  function sentOverTls(connection: Connection): Buffer[] {
    const sent = peerCertificates(connection, MAX_CERTIFICATES + 1);
    if (!sent[0]) return sent;
    const key = thumbprintOf(sent[0]);
    if (connection.isSessionReused?.()) return handshakes.get(key) ?? sent;
    if (sent.length > 1) handshakes.set(key, sent, { size: sent.reduce((size, der) => size + der.length, 0) });
    return sent;
  }

  function originOf(request: Request): Origin {
    const connection = request.socket ?? {};
    let origin = connections.get(connection);
    if (!origin) {
      const isProxy = header && isTrustedProxy(connection.remoteAddress, header.trustedProxies);
      origin = isProxy ? { header } : { sent: sentOverTls(connection) };
      connections.set(connection, origin);
    }
    if (header && 'sent' in origin && headerValues(request, header.name).length > 0)
      warnOf(header.name, connection.remoteAddress);
    return origin;
  }

  return {
    notice: (request) => ({ isFromProxy: 'header' in originOf(request) }),
    read(request) {
      const origin = originOf(request);
      if ('header' in origin) return fromProxy(request, origin.header);
      origin.presented ??= parsePresented(origin.sent);
      return origin.presented;
    },
  };
}
