import type { X509Certificate } from 'node:crypto';
import type { KoaContextWithOIDC, MTLSConfiguration } from 'oidc-provider';
import { mismatchOf } from '../../src/checks/explain.ts';
import { invalidClient } from '../../src/domain/refusal.ts';
import { shown } from '../../src/text.ts';
import { describes, formatName, parseName } from '../../src/trust/certificates/names.ts';
import type { Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';

function isForTpp(ctx: KoaContextWithOIDC): boolean {
  return ctx.oidc.client ? isTppClient(ctx.oidc.client) : stateOf(ctx).hasTppToken === true;
}

/**
 * For a TPP, the plugin reads the certificate, so registration, `/token` and token binding all see the same one. The
 * host's hooks still serve the host's own clients.
 */
export function mtlsFeature({ config, certificates }: Installation): MTLSConfiguration {
  const host = config.features?.mTLS;

  function presentedCertificate(ctx: KoaContextWithOIDC): X509Certificate | undefined {
    try {
      return (stateOf(ctx).caller?.chain ?? certificates.read(ctx.req))[0].x509;
    } catch {
      return undefined;
    }
  }

  return {
    ...host,
    enabled: true,
    certificateBoundAccessTokens: true,
    tlsClientAuth: true,
    getCertificate: (ctx) =>
      host?.getCertificate && !isForTpp(ctx) ? host.getCertificate(ctx) : presentedCertificate(ctx),
    certificateAuthorized: (ctx) =>
      isForTpp(ctx) ? stateOf(ctx).caller?.chain !== undefined : (host?.certificateAuthorized?.(ctx) ?? false),
    certificateSubjectMatches(ctx, property, expected) {
      if (!isForTpp(ctx)) return host?.certificateSubjectMatches?.(ctx, property, expected) ?? false;
      const subject = stateOf(ctx).caller?.chain?.[0].subject ?? [];
      const name = property === 'tls_client_auth_subject_dn' ? parseName(expected) : [];
      if (describes(name, subject)) return true;
      throw invalidClient(
        `The registered ${property} ${shown(expected, 140)} ${mismatchOf(name, subject)}. If your old certificate has gone, ask the bank ` +
          `to change the client's subject. The certificate's subject is ${shown(formatName(subject), 140)}.`,
      );
    },
  };
}
