import { hash } from 'node:crypto';
import { decodeText, messageOf, shown } from '../../text.ts';
import { CLOCK_SKEW, epoch } from '../../time.ts';
import type { Certificate } from '../certificates/certificate.ts';
import { isUntrustedServer } from '../http/dispatcher.ts';
import { type Download, DownloadError, downloader, type Fetch } from '../http/download.ts';
import type { Jws } from '../jws.ts';
import type { TrustSettings } from '../settings.ts';
import { type Fetched, FetchFailure, outageOf, type Question } from '../sources/answer.ts';
import type { SharedAnswers } from '../sources/shared.ts';
import { Source } from '../sources/source.ts';
import type { KeystoreAddress, TrustedDirectory } from './directory.ts';
import {
  addsTo,
  commonPart,
  isSignedWith,
  type Keystore,
  lists,
  mayList,
  parseKeystore,
  signingKeys,
} from './keystore.ts';
import { Unlisted } from './unlisted.ts';

/** What a call needs from a keystore. A cached copy that lacks any of it may be out of date, and is fetched again. */
interface Wanted {
  readonly certificate?: Certificate;
  readonly signed?: readonly Jws[];
  readonly also?: (keystore: Keystore) => boolean;
}

/** The certificate that a token is bound to, and when the token was issued. */
interface Binding {
  readonly thumbprint: string;
  readonly certificate: Certificate | undefined;
  readonly iat: number;
}

/** A cached keystore, with the digest of the text that it was parsed from. */
type Copy = Keystore & { readonly digest: string };

const FILE = { maxBytes: 1024 * 1024, accept: 'application/jwk-set+json, application/json, */*' };
/** Is stored in place of the text of a keystore that answers 404 or 410. */
const GONE = 'gone';

/** Returns the same object for an unchanged text, so that the clients that were built on it stay cached. */
function parse(text: string, held: Copy | undefined): Copy {
  const digest = hash('sha256', text, 'base64');
  if (held?.digest === digest) return held;
  if (text === GONE) return { ...parseKeystore({ keys: [] }), gone: true, digest };
  try {
    return { ...parseKeystore(JSON.parse(text)), digest };
  } catch (error) {
    throw error instanceof SyntaxError ? new Error('it is not JSON') : error;
  }
}

async function fetchText(download: Download, url: string): Promise<string> {
  try {
    const text = decodeText(await download(url, FILE));
    // The leading space stops a body that reads "gone" from passing for `GONE`.
    return ` ${text}`;
  } catch (error) {
    if (error instanceof DownloadError && error.gone) return GONE;
    throw error;
  }
}

async function fetchCopy(download: Download, url: string, held: Copy | undefined): Promise<Fetched<Copy>> {
  try {
    const text = await fetchText(download, url);
    return { value: parse(text, held), text };
  } catch (error) {
    const what = `The keystore ${shown(url, 250)} could not be fetched, because ${messageOf(error)}`;
    const cause = error instanceof DownloadError ? error.cause : undefined;
    const cure = isUntrustedServer(cause)
      ? ". No trusted CA vouches for its server: put the directory's CAs in the option directories[].ca, " +
        "or give them to the provider's fetch if that sets a dispatcher of its own"
      : '';
    throw new FetchFailure(what, cure, cause);
  }
}

function hasAll(keystore: Keystore, { certificate, signed = [], also }: Wanted): boolean {
  if (keystore.gone || (certificate && !lists(keystore, certificate, 'tls')) || also?.(keystore) === false)
    return false;
  return signed.every(({ header: { kid } }) => kid === undefined || signingKeys(keystore, kid).length > 0);
}

/** The keystores of directories and of software. */
export class Keystores {
  readonly source: Source<Copy>;
  readonly #downloaders = new Map<TrustedDirectory | undefined, { name: string; download: Download }>();
  readonly #unlisted: Unlisted;
  readonly #fetch: Fetch;
  readonly #allowPrivateAddresses: boolean;

  constructor(
    { keystore: { ttl, staleFor }, allowPrivateAddresses }: TrustSettings,
    fetch: Fetch,
    shared?: SharedAnswers,
  ) {
    this.#unlisted = new Unlisted(shared);
    this.#fetch = fetch;
    this.#allowPrivateAddresses = allowPrivateAddresses;
    this.source = new Source<Copy>(
      {
        name: 'keystore',
        liveUntil: ({ fetchedAt }) => fetchedAt + ttl * 1000,
        usableUntil: ({ fetchedAt }) => fetchedAt + (ttl + staleFor) * 1000,
        lifts: addsTo,
        common: (one, other) => ({ ...commonPart(one, other), digest: '' }),
        parse,
      },
      shared,
    );
  }

  /**
   * Returns the keystore, or refuses with 503. A result that lacks `wanted.certificate` may be stale: use it only to
   * refuse that certificate.
   */
  async get(address: KeystoreAddress, wanted: Wanted = {}): Promise<Keystore> {
    const keystore = await this.#get(address, wanted);
    // Without a `kid`, only trying the keys can tell whether the caller has a new one.
    for (const jws of wanted.signed ?? []) {
      if (jws.header.kid !== undefined || !hasAll(keystore, wanted) || (await isSignedWith(keystore, jws))) continue;
      const hasNewKey = (copy: Keystore): boolean =>
        copy.signingKeys.some(({ key }) => !keystore.signingKeys.some((tried) => tried.key.equals(key)));
      return this.#get(address, { certificate: wanted.certificate, also: hasNewKey });
    }
    return keystore;
  }

  /** The last copy, however old, for a call that an outage must not fail. */
  async lookUp(address: KeystoreAddress): Promise<Keystore | undefined> {
    const { last } = await this.source.ask(this.#question(address), {
      has: ({ value }) => !value.gone,
      isLookUp: true,
    });
    return last?.value;
  }

  /**
   * Whether a token's certificate is no longer listed: it is missing from a copy fetched after the token was issued, or
   * it was once refused as unlisted and the last copy still lacks it.
   */
  async hasUnlisted(address: KeystoreAddress, { thumbprint, certificate, iat }: Binding): Promise<boolean> {
    const isIn = (copy: Keystore): boolean =>
      certificate ? lists(copy, certificate, 'tls') : mayList(copy, thumbprint);
    // A copy from before the token was issued may predate the certificate, so it is fetched again.
    const { last } = await this.source.ask(this.#question(address), {
      has: ({ value, fetchedAt }) => isIn(value) || fetchedAt > (iat + CLOCK_SKEW) * 1000,
      isLookUp: true,
    });
    if (last && isIn(last.value)) return false;
    // An `iat` in the future cannot be compared, so any copy counts as later.
    const isSinceToken = last !== undefined && (last.fetchedAt >= iat * 1000 || iat > epoch() + CLOCK_SKEW);
    if (isSinceToken) this.#unlisted.note(address.url, thumbprint);
    return isSinceToken || this.#unlisted.has(address.url, thumbprint);
  }

  async #get(address: KeystoreAddress, wanted: Wanted): Promise<Keystore> {
    const { last, usable, failure } = await this.source.ask(this.#question(address), {
      has: ({ value }) => hasAll(value, wanted),
    });
    if (usable && hasAll(usable.value, wanted)) return usable.value;

    const { certificate } = wanted;
    const isUnlisted = certificate && last && !last.value.gone && !lists(last.value, certificate, 'tls');
    if (usable && !failure) {
      if (isUnlisted) this.#unlisted.note(address.url, certificate.thumbprint);
      return usable.value;
    }
    // In an outage, whatever the copy lacks may have been added since, so the answer is 503. But a certificate that was
    // already refused as unlisted stays refused.
    if (isUnlisted && (await this.#unlisted.has(address.url, certificate.thumbprint))) return last.value;
    throw outageOf(failure);
  }

  /**
   * The cache key includes the directory and its CAs. Anyone can get a sandbox certificate, so a copy that was fetched
   * under the sandbox's CAs must never serve production.
   */
  #question({ url, directory }: KeystoreAddress): Question<Copy> {
    let entry = this.#downloaders.get(directory);
    if (!entry) {
      const ca = directory?.ca ?? [];
      const trusted = [directory?.id, this.#allowPrivateAddresses, ...ca.map(({ thumbprint }) => thumbprint).sort()];
      entry = {
        name: hash('sha256', trusted.join(), 'base64url').slice(0, 22),
        download: downloader(this.#fetch, this.#allowPrivateAddresses, ca),
      };
      this.#downloaders.set(directory, entry);
    }
    const { name, download } = entry;
    return { key: `${name} ${url}`, fetch: (held) => fetchCopy(download, url, held) };
  }
}
