import type { Socket } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { Settings } from '../options/settings.ts';
import { invalidClient } from '../refusal.ts';
import { messageOf } from '../text.ts';
import { type Certificate, parseCertificate } from './certificate.ts';
import type { Presented } from './chain.ts';
import { parseCertificateHeader } from './header.ts';
import { isTrustedProxy } from './proxies.ts';

const MAX_CERTIFICATES = 8;

interface Request {
  socket: Socket | TLSSocket;
  rawHeaders: readonly string[];
}

/** Parses a caller's certificates, refusing too many before any work is spent on them. */
export function parsePresented([leaf, ...rest]: readonly Uint8Array[]): Presented {
  if (!leaf) {
    throw invalidClient(
      'No client certificate was presented. Connect with mutual TLS, using your transport certificate.',
    );
  }
  if (rest.length >= MAX_CERTIFICATES) {
    throw invalidClient(`The client certificate chain is too long. Send at most ${MAX_CERTIFICATES} certificates.`);
  }
  try {
    return [parseCertificate(leaf), ...rest.map(parseCertificate)];
  } catch (error) {
    throw invalidClient(`The client certificate cannot be read, because ${messageOf(error)}.`);
  }
}

function headerValues({ rawHeaders }: Request, name: string): string[] {
  return rawHeaders.filter((_, index) => index % 2 === 1 && rawHeaders[index - 1]?.toLowerCase() === name);
}

function fromProxy(request: Request, name: string): Presented {
  const [value = '', second] = headerValues(request, name);
  let certificates: Buffer[];
  try {
    // A proxy that adds to the caller's own header leaves two, and nothing says which one is the proxy's.
    if (second !== undefined) throw new Error('it was sent more than once');
    certificates = parseCertificateHeader(value);
    // RFC 9440 sends the intermediates in a header of their own.
    if (certificates.length > 0)
      certificates.push(...headerValues(request, `${name}-chain`).flatMap(parseCertificateHeader));
  } catch (error) {
    throw invalidClient(`The client certificate in the ${name} header cannot be read, because ${messageOf(error)}.`);
  }
  return parsePresented(certificates);
}

function peerCertificates(socket: Socket | TLSSocket): Buffer[] {
  const certificates: Buffer[] = [];
  let peer: DetailedPeerCertificate | undefined = 'encrypted' in socket ? socket.getPeerCertificate(true) : undefined;
  while (peer?.raw && certificates.length <= MAX_CERTIFICATES) {
    certificates.push(peer.raw);
    peer = peer.issuerCertificate === peer ? undefined : peer.issuerCertificate;
  }
  return certificates;
}

/** Gives the certificates of a request's caller: from the header if the peer is a trusted proxy, else from TLS. */
export function certificateReader({ certificateHeader }: Settings): (request: Request) => Presented {
  const connections = new WeakMap<Socket, Presented | 'proxy'>();
  // A resumed TLS session carries the caller's certificate and none of the intermediates of its first handshake.
  const intermediates = new LRUCache<string, Certificate[]>({ max: 2000 });

  function fromTls(socket: Socket | TLSSocket): Presented {
    const [leaf, ...sent] = parsePresented(peerCertificates(socket));
    if ('encrypted' in socket && socket.isSessionReused())
      return [leaf, ...(intermediates.get(leaf.thumbprint) ?? sent)];
    intermediates.set(leaf.thumbprint, sent);
    return [leaf, ...sent];
  }

  return (request) => {
    const { socket } = request;
    let source = connections.get(socket);
    if (!source) {
      const proxied = certificateHeader && isTrustedProxy(socket.remoteAddress, certificateHeader.trustedProxies);
      source = proxied ? 'proxy' : fromTls(socket);
      connections.set(socket, source);
    }
    return source === 'proxy' ? fromProxy(request, certificateHeader?.name ?? '') : source;
  };
}
