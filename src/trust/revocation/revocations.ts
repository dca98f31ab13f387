import { lastUsed } from '../../cache.ts';
import { invalidClient } from '../../domain/refusal.ts';
import { messageOf, printable } from '../../text.ts';
import { dated, epoch } from '../../time.ts';
import type { Certificate } from '../certificates/certificate.ts';
import type { Chain } from '../certificates/chain.ts';
import type { TrustSettings } from '../settings.ts';
import type { Fetched, Finding, Need, Question } from '../sources/answer.ts';
import { type Download, DownloadError } from '../sources/download.ts';
import { FetchFailure, outageOf } from '../sources/failure.ts';
import { type Failure, isFailing, isResting } from '../sources/pace.ts';
import type { SharedAnswers } from '../sources/shared.ts';
import { Source } from '../sources/source.ts';
import { type Crl, fetchCrl, lookUp } from './crl.ts';
import { askOcsp } from './ocsp.ts';
import type { Answer as Status } from './status.ts';

/** With the certificate's own end. */
type Known = Status & { readonly notAfter: number };
type Drawn = Pick<Fetched<Status>, 'value' | 'fetchedAt' | 'failure'>;
type Way = readonly [kind: 'OCSP' | 'CRL', url: string];

const MAX_URLS = 3;
/** A moment this many seconds ago is in the past, however long the call has waited. */
const PAST = 120;

function waysOf({ ocspUrls, crlUrls }: Certificate): Way[] {
  const web = (urls: readonly string[]): string[] => urls.filter((url) => /^https?:/i.test(url)).slice(0, MAX_URLS);
  return [...web(ocspUrls).map((url): Way => ['OCSP', url]), ...web(crlUrls).map((url): Way => ['CRL', url])];
}

/**
 * Within one second a revocation is the later word. A CA forgets a certificate that has ended (RFC 5280 section 3.3),
 * so what it says in favour of one after that lifts nothing.
 */
function edition({ issuedAt, revokedAt, notAfter }: Known): number {
  if (revokedAt !== undefined) return 2 * issuedAt + 1;
  return issuedAt > notAfter ? 0 : 2 * issuedAt;
}

/** What is known once an answer has come in. A CRL is often a little older than the last OCSP response. */
function combined(drawn: Known, held: Known | undefined): Known {
  if (!held || edition(drawn) >= edition(held)) return drawn;
  if (held.revokedAt === undefined) {
    // Where both say good, each holds to its own end.
    if (drawn.revokedAt === undefined) return { ...held, expiresAt: Math.max(held.expiresAt, drawn.expiresAt) };
    if (held.expiresAt <= epoch()) return { ...drawn, issuedAt: held.issuedAt };
  }
  throw new Error('it is older than the last answer');
}

/** What the CAs say of certificates, by OCSP or else by CRL. */
export class Revocations {
  readonly source: Source<Known>;
  readonly #lists: Source<Crl>;
  readonly #mode: TrustSettings['revocation'];
  readonly #download: Download;
  /** One responder answers for many certificates, so its outage is remembered by URL. A failing URL is tried last. */
  readonly #failed = lastUsed<Failure>(1000);

  constructor({ revocation, revocationTtl }: TrustSettings, download: Download, shared?: SharedAnswers) {
    this.#mode = revocation;
    this.#download = (url, wanted) => this.#unlessResting(url, () => download(url, wanted));
    const liveUntil = ({ value, fetchedAt }: { value: { expiresAt: number }; fetchedAt: number }): number =>
      Math.min(fetchedAt + revocationTtl * 1000, value.expiresAt * 1000);
    this.source = new Source<Known>(
      {
        name: 'revocation',
        liveUntil,
        usableUntil: ({ value }) => (value.revokedAt === undefined ? value.expiresAt * 1000 : Infinity),
        edition,
        parse: (text) => JSON.parse(text),
      },
      shared,
    );
    // A list can have megabytes, so instances share what it says of each certificate, and not the list.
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
   * Refuses a verified chain in which a certificate was revoked by the time `at`. Trust anchors are not asked about.
   * The look-up of a token is refused for a revocation only, and never for an outage.
   */
  async check(chain: Chain, at: number, need?: Need<Known>): Promise<void> {
    if (this.#mode === 'off') return;
    const asked = chain.map((certificate, index) => {
      const issuer = chain[index + 1];
      const namesAny = certificate.ocspUrls.length + certificate.crlUrls.length > 0;
      return issuer && namesAny ? this.source.ask(this.#question(certificate, issuer), need) : undefined;
    });
    let unknown: Finding<Known> | undefined;
    for (const [index, asking] of asked.entries()) {
      if (!asking) continue;
      const finding = await asking;
      if (!finding.usable) unknown ??= finding;
      const revokedAt = finding.last?.value.revokedAt;
      // A past moment, as `explain --at` gives, may lie before the revocation. The present never does, whatever the clock says.
      if (revokedAt === undefined || (at < revokedAt && at < epoch() - PAST)) continue;
      const which = index === 0 ? 'The client certificate' : "A CA in the client certificate's chain";
      throw invalidClient(`${which} was revoked at ${dated(revokedAt)}. Get a new transport certificate.`);
    }
    if (unknown && this.#mode === 'require' && !need?.isLookUp) throw outageOf(unknown.failure);
  }

  /** For a certificate of which only the thumbprint is at hand, so that nobody can be asked. */
  async isKnownRevoked(thumbprint: string): Promise<boolean> {
    return this.#mode !== 'off' && (await this.source.last(thumbprint))?.value.revokedAt !== undefined;
  }

  #question(certificate: Certificate, issuer: Certificate): Question<Known> {
    return {
      key: certificate.thumbprint,
      fetch: (held) => this.#fetch(certificate, issuer, held),
      isFailing: () => waysOf(certificate).every(([, url]) => this.#isFailing(url)),
    };
  }

  /** The first answer that verifies, and does not go back on a newer one. */
  async #fetch(certificate: Certificate, issuer: Certificate, held: Known | undefined): Promise<Fetched<Known>> {
    const ways = waysOf(certificate).sort(([, a], [, b]) => Number(this.#isFailing(a)) - Number(this.#isFailing(b)));
    const reasons: string[] = [];
    for (const [kind, url] of ways) {
      try {
        const drawn: Drawn =
          kind === 'CRL'
            ? await this.#askList(url, certificate, issuer)
            : { value: await askOcsp(this.#download, url, certificate, issuer) };
        const value = combined({ ...drawn.value, notAfter: certificate.notAfter }, held);
        return { ...drawn, value, text: JSON.stringify(value) };
      } catch (error) {
        reasons.push(`${kind} ${printable(url, 80)}: ${messageOf(error)}`);
      }
    }
    const why = reasons.join('; ') || 'it names no http responder or CRL';
    throw new FetchFailure(`Whether the client certificate is revoked is unknown (${why})`);
  }

  async #askList(url: string, certificate: Certificate, issuer: Certificate): Promise<Drawn> {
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
