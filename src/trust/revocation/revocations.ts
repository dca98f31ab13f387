import { lruCache } from '../../cache.ts';
import { invalidClient } from '../../domain/refusal.ts';
import { messageOf, printable } from '../../text.ts';
import { dated, epoch } from '../../time.ts';
import type { Certificate } from '../certificates/certificate.ts';
import type { Chain } from '../certificates/chain.ts';
import { type Download, DownloadError } from '../http/download.ts';
import type { TrustSettings } from '../settings.ts';
import { type Fetched, FetchFailure, type Finding, type Need, outageOf, type Question } from '../sources/answer.ts';
import { type Failure, isFailing, isResting } from '../sources/pace.ts';
import type { SharedAnswers } from '../sources/shared.ts';
import { Source } from '../sources/source.ts';
import { type Crl, fetchCrl, lookUp } from './crl.ts';
import { askOcsp } from './ocsp.ts';
import type { Status } from './status.ts';

/** A status, with the expiry of the certificate that it is about. */
type CachedStatus = Status & { readonly notAfter: number };
type FetchedStatus = Pick<Fetched<Status>, 'value' | 'fetchedAt' | 'failure'>;
type Endpoint = readonly [kind: 'OCSP' | 'CRL', url: string];

const MAX_URLS = 3;
/** No call takes this many seconds, so a time that is further back was asked for on purpose. */
const LONGEST_CALL = 120;

function endpointsOf({ ocspUrls, crlUrls }: Certificate): Endpoint[] {
  const web = (urls: readonly string[]): string[] => urls.filter((url) => /^https?:/i.test(url)).slice(0, MAX_URLS);
  return [...web(ocspUrls).map((url): Endpoint => ['OCSP', url]), ...web(crlUrls).map((url): Endpoint => ['CRL', url])];
}

/**
 * Orders statuses by date. Of two from the same second, the revocation wins. A CA may drop an expired certificate from
 * its lists (RFC 5280 section 3.3), so a "good" that was issued after the expiry ranks lowest.
 */
function edition({ issuedAt, revokedAt, notAfter }: CachedStatus): number {
  if (revokedAt !== undefined) return 2 * issuedAt + 1;
  return issuedAt > notAfter ? 0 : 2 * issuedAt;
}

/** Merges a fetched status with the held one. It may be the older: a CRL often lags behind the OCSP responder. */
function combined(fetched: CachedStatus, held: CachedStatus | undefined): CachedStatus {
  if (!held || edition(fetched) >= edition(held)) return fetched;
  if (held.revokedAt === undefined) {
    // Both say good, so the later expiry applies.
    if (fetched.revokedAt === undefined) return { ...held, expiresAt: Math.max(held.expiresAt, fetched.expiresAt) };
    // An older revocation beats a "good" that has expired.
    if (held.expiresAt <= epoch()) return { ...fetched, issuedAt: held.issuedAt };
  }
  throw new Error('it is older than the last answer');
}

/** What the CAs say of certificates, by OCSP or else by CRL. */
export class Revocations {
  readonly source: Source<CachedStatus>;
  readonly #lists: Source<Crl>;
  readonly #mode: TrustSettings['revocation'];
  readonly #download: Download;
  /** One responder answers for many certificates, so its outage is remembered by URL. A failing URL is tried last. */
  readonly #failed = lruCache<Failure>(1000);

  constructor({ revocation, revocationTtl }: TrustSettings, download: Download, shared?: SharedAnswers) {
    this.#mode = revocation;
    this.#download = (url, wanted) => this.#unlessResting(url, () => download(url, wanted));
    const liveUntil = ({ value, fetchedAt }: { value: { expiresAt: number }; fetchedAt: number }): number =>
      Math.min(fetchedAt + revocationTtl * 1000, value.expiresAt * 1000);
    this.source = new Source<CachedStatus>(
      {
        name: 'revocation',
        liveUntil,
        usableUntil: ({ value }) => (value.revokedAt === undefined ? value.expiresAt * 1000 : Infinity),
        edition,
        parse: (text) => JSON.parse(text),
      },
      shared,
    );
    // A CRL can have megabytes, so instances share each certificate's status and not the CRL.
    this.#lists = new Source<Crl>(
      {
        name: 'crl',
        liveUntil,
        usableUntil: ({ value }) => value.expiresAt * 1000,
        edition: ({ issuedAt }) => issuedAt,
      },
      undefined,
    );
  }

  /**
   * Refuses a verified chain in which a certificate was revoked by the time `at`. Trust anchors are not checked. A
   * token look-up is refused only for a revocation, never for an outage.
   */
  async check(chain: Chain, at: number, need?: Need<CachedStatus>): Promise<void> {
    if (this.#mode === 'off') return;
    const asked = chain.map((certificate, index) => {
      const issuer = chain[index + 1];
      const hasUrls = certificate.ocspUrls.length + certificate.crlUrls.length > 0;
      return issuer && hasUrls ? this.source.ask(this.#question(certificate, issuer), need) : undefined;
    });
    let unknown: Finding<CachedStatus> | undefined;
    for (const [index, asking] of asked.entries()) {
      if (!asking) continue;
      const finding = await asking;
      if (!finding.usable) unknown ??= finding;
      const revokedAt = finding.last?.value.revokedAt;
      // `explain --at` may ask about a time before the revocation. A live call is refused even if our clock is behind
      // the CA's.
      if (revokedAt === undefined || (at < revokedAt && at < epoch() - LONGEST_CALL)) continue;
      const which = index === 0 ? 'The client certificate' : "A CA in the client certificate's chain";
      throw invalidClient(`${which} was revoked at ${dated(revokedAt)}. Get a new transport certificate.`);
    }
    if (unknown && this.#mode === 'require' && !need?.isLookUp) throw outageOf(unknown.failure);
  }

  /** Looks only in the cache and the store, as a CA cannot be asked about a thumbprint. */
  async isKnownRevoked(thumbprint: string): Promise<boolean> {
    return this.#mode !== 'off' && (await this.source.last(thumbprint))?.value.revokedAt !== undefined;
  }

  #question(certificate: Certificate, issuer: Certificate): Question<CachedStatus> {
    return {
      key: certificate.thumbprint,
      fetch: (held) => this.#fetch(certificate, issuer, held),
      isFailing: () => endpointsOf(certificate).every(([, url]) => this.#isFailing(url)),
    };
  }

  /** Tries each endpoint in turn, until one gives a status that verifies and that `combined` accepts. */
  async #fetch(
    certificate: Certificate,
    issuer: Certificate,
    held: CachedStatus | undefined,
  ): Promise<Fetched<CachedStatus>> {
    const endpoints = endpointsOf(certificate).sort(
      ([, a], [, b]) => Number(this.#isFailing(a)) - Number(this.#isFailing(b)),
    );
    const reasons: string[] = [];
    for (const [kind, url] of endpoints) {
      try {
        const fetched: FetchedStatus =
          kind === 'CRL'
            ? await this.#askList(url, certificate, issuer)
            : { value: await askOcsp(this.#download, url, certificate, issuer) };
        const value = combined({ ...fetched.value, notAfter: certificate.notAfter }, held);
        return { ...fetched, value, text: JSON.stringify(value) };
      } catch (error) {
        reasons.push(`${kind} ${printable(url, 80)}: ${messageOf(error)}`);
      }
    }
    const why = reasons.join('; ') || 'it names no http responder or CRL';
    throw new FetchFailure(`Whether the client certificate is revoked is unknown (${why})`);
  }

  async #askList(url: string, certificate: Certificate, issuer: Certificate): Promise<FetchedStatus> {
    const { usable, failure } = await this.#lists.ask({
      key: `${issuer.thumbprint} ${url}`,
      fetch: async () => {
        const value = await fetchCrl(this.#download, url, issuer);
        return { value, text: '', size: value.entries.length };
      },
    });
    if (!usable) throw failure;
    return {
      value: lookUp(usable.value, certificate),
      fetchedAt: usable.fetchedAt,
      failure: failure && new Error(`CRL ${printable(url, 80)}: ${failure.message}`),
    };
  }

  #isFailing(url: string): boolean {
    return isFailing(this.#failed.get(url));
  }

  async #unlessResting(url: string, download: () => Promise<Buffer>): Promise<Buffer> {
    const failed = this.#failed.get(url);
    if (isResting(failed)) throw failed.error;
    try {
      const body = await download();
      this.#failed.delete(url);
      return body;
    } catch (error) {
      if (error instanceof DownloadError) this.#failed.set(url, { error, at: Date.now() });
      throw error;
    }
  }
}
