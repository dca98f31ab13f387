import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import { Agent, buildConnector, type Dispatcher } from 'undici';
import { isObject } from '../../text.ts';
import type { Certificate } from '../certificates/certificate.ts';
import { isPublicAddress, PrivateAddressError, publicLookup } from './addresses.ts';

interface ConnectionRules {
  allowPrivateAddresses: boolean;
  /** CAs that may vouch for the server, beside those that Node trusts. */
  ca: readonly Certificate[];
  /** The bank's own certificate and key, for a server that asks for one. */
  client?: { cert: string | Buffer; key: string | Buffer };
}

/** OpenSSL's ways of saying that no trusted CA vouches for a server. */
const UNTRUSTED = new Set([
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'CERT_SIGNATURE_FAILURE',
  'CERT_UNTRUSTED',
]);

export function isUntrustedServer(error: unknown): boolean {
  return isObject(error) && UNTRUSTED.has(String(error.code));
}

/**
 * Trusts both `ca` and Node's default CAs. Passing `ca` to TLS replaces the defaults, and Node 20 cannot list them
 * (`NODE_EXTRA_CA_CERTS`, `--use-openssl-ca`). So a server that `ca` does not vouch for gets a second handshake, with
 * the defaults.
 */
function connectorFor({ allowPrivateAddresses, ca, client }: ConnectionRules): buildConnector.connector {
  const guard = allowPrivateAddresses ? {} : { lookup: publicLookup };
  const withDefaultCas = buildConnector({ ...guard, ...client });
  if (ca.length === 0) return withDefaultCas;

  // As with trust anchors, a chain may end at an issuing CA.
  const trusting = { ...client, ca: ca.map(({ x509 }) => x509.toString()), allowPartialTrustChain: true };
  const withGivenCas = buildConnector({ ...guard, secureContext: createSecureContext(trusting) });
  return (options, callback) =>
    withGivenCas(options, (...result) =>
      isUntrustedServer(result[0]) ? withDefaultCas(options, callback) : callback(...result),
    );
}

/** A dispatcher for `fetch` that enforces the rules. An IP literal skips the DNS lookup, so it is checked here. */
export function dispatcherFor(rules: ConnectionRules): Dispatcher {
  const connect = connectorFor(rules);
  return new Agent({
    connect(options, callback) {
      const host = options.hostname.replace(/^\[|\]$/g, '');
      if (!rules.allowPrivateAddresses && isIP(host) && !isPublicAddress(host))
        callback(new PrivateAddressError(), null);
      else connect(options, callback);
    },
  });
}
