import type { IncomingHttpHeaders } from 'node:http';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';

/** Only a real TLS connection has the methods. serverless-http's socket says `encrypted`, and has none. */
export type Connection = Partial<Pick<TLSSocket, 'remoteAddress' | 'getPeerCertificate' | 'isSessionReused'>>;

/** Node's own request, or one that a serverless adapter made up, which may have nothing but `headers`. */
export interface Request {
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders?: readonly string[];
  readonly socket?: Connection | null;
}

/** Whether a header that was sent twice can be told from one that has a comma in it. */
export function keepsHeadersApart({ rawHeaders }: Request): boolean {
  return Boolean(rawHeaders?.length);
}

/** Every value of a header. Give `name` in lower case. */
export function headerValues(request: Request, name: string): string[] {
  const { headers, rawHeaders = [] } = request;
  if (!keepsHeadersApart(request)) return [headers[name] ?? []].flat().map(String);
  return rawHeaders.filter((_, index) => index % 2 === 1 && rawHeaders[index - 1]?.toLowerCase() === name);
}

/** The DER of the first certificates that the peer sent in its handshake. */
export function peerCertificates(connection: Connection, count: number): Buffer[] {
  const certificates: Buffer[] = [];
  let peer: DetailedPeerCertificate | undefined = connection.getPeerCertificate?.(true);
  while (peer?.raw && certificates.length < count) {
    certificates.push(peer.raw);
    peer = peer.issuerCertificate === peer ? undefined : peer.issuerCertificate;
  }
  return certificates;
}
