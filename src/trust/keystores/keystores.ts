import { hash } from 'node:crypto';
import { decodeText, messageOf, shown } from '../../text.ts';
import { CLOCK_SKEW, epoch } from '../../time.ts';
import type { Certificate } from '../certificates/certificate.ts';
import type { Jws } from '../jws.ts';
import type { TrustSettings } from '../settings.ts';
import type { Fetched, Question } from '../sources/answer.ts';
import { isUntrustedServer } from '../sources/dispatcher.ts';
import { type Download, DownloadError, downloader, type Fetch } from '../sources/download.ts';
import { FetchFailure, outageOf } from '../sources/failure.ts';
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

/** What a caller came with. A copy that lacks any of it may be out of date, and is fetched again. */
interface Wanted {
  readonly certificate?: Certificate;
  readonly signed?: readonly Jws[];
  readonly also?: (keystore: Keystore) => boolean;
}

/** What the look-up of a token knows of its certificate. */
interface Binding {
  readonly thumbprint: string;
  readonly certificate: Certificate | undefined;
  readonly iat: number;
}

type Copy = Keystore & { readonly digest: string };

const FILE = { maxBytes: 1024 * 1024, accept: 'application/jwk-set+json, application/json, */*' };
/** Stands for the text of a keystore that answers 404. */
const GONE = 'gone';

/** An unchanged keystore stays the same object, and so the keys and clients that were built on it stay too. */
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
    // The space keeps any body apart from `GONE`.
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

function holds(keystore: Keystore, { certificate, signed = [], also }: Wanted): boolean {
  if (keystore.gone || (certificate && !lists(keystore, certificate, 'tls')) || also?.(keystore) === false)
    return false;
  return signed.every(({ header: { kid } }) => kid === undefined || signingKeys(keystore, kid).length > 0);
}

/** The keystores of directories and of software. */
export class Keystores {
  readonly source: Source<Copy>;
  readonly #routes = new Map<TrustedDirectory | undefined, { name: string; download: Download }>();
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

  /** Gives the keystore, or refuses with 503. A copy that lacks `wanted.certificate` is good for that refusal only. */
  async get(address: KeystoreAddress, wanted: Wanted = {}): Promise<Keystore> {
    const keystore = await this.#get(address, wanted);
    // Without a `kid`, only trying the keys can tell whether the caller has a new one.
    for (const jws of wanted.signed ?? []) {
      if (jws.header.kid !== undefined || !holds(keystore, wanted) || (await isSignedWith(keystore, jws))) continue;
      const hasNewKey = (copy: Keystore): boolean =>
        copy.signingKeys.some(({ key }) => !keystore.signingKeys.some((tried) => tried.key.equals(key)));
      return this.#get(address, { certificate: wanted.certificate, also: hasNewKey });
    }
    return keystore;
  }

  /** For a call that passes in an outage: the last copy, however old. */
  async lookUp(address: KeystoreAddress): Promise<Keystore | undefined> {
    const { last } = await this.source.ask(this.#question(address), {
      has: ({ value }) => !value.gone,
      isLookUp: true,
    });
    return last?.value;
  }

  /** Whether a token's certificate has left the keystore since the token was issued, or was refused and not seen there since. */
  async hasUnlisted(address: KeystoreAddress, { thumbprint, certificate, iat }: Binding): Promise<boolean> {
    const isIn = (copy: Keystore): boolean =>
      certificate ? lists(copy, certificate, 'tls') : mayList(copy, thumbprint);
    // A copy from about the time of the token may be older than the certificate, so a newer one is sought.
    const { last } = await this.source.ask(this.#question(address), {
      has: ({ value, fetchedAt }) => isIn(value) || fetchedAt > (iat + CLOCK_SKEW) * 1000,
      isLookUp: true,
    });
    if (last && isIn(last.value)) return false;
    // A token that is dated in the future has no date to go by.
    const isSinceToken = last !== undefined && (last.fetchedAt >= iat * 1000 || iat > epoch() + CLOCK_SKEW);
    if (isSinceToken) this.#unlisted.note(address.url, thumbprint);
    return isSinceToken || this.#unlisted.has(address.url, thumbprint);
  }

  async #get(address: KeystoreAddress, wanted: Wanted): Promise<Keystore> {
    const { last, usable, failure } = await this.source.ask(this.#question(address), {
      has: ({ value }) => holds(value, wanted),
    });
    if (usable && holds(usable.value, wanted)) return usable.value;

    const { certificate } = wanted;
    const isUnlisted = certificate && last && !last.value.gone && !lists(last.value, certificate, 'tls');
    if (usable && !failure) {
      if (isUnlisted) this.#unlisted.note(address.url, certificate.thumbprint);
      return usable.value;
    }
    // In an outage, what a copy lacks may have been added since. But a certificate that was refused stays refused.
    if (isUnlisted && (await this.#unlisted.has(address.url, certificate.thumbprint))) return last.value;
    throw outageOf(failure);
  }

  /** Anyone can get a sandbox certificate, so a copy is kept under all that decided whether to believe its server. */
  #question({ url, directory }: KeystoreAddress): Question<Copy> {
    let route = this.#routes.get(directory);
    if (!route) {
      const ca = directory?.ca ?? [];
      const trusted = [directory?.id, this.#allowPrivateAddresses, ...ca.map(({ thumbprint }) => thumbprint).sort()];
      route = {
        name: hash('sha256', trusted.join(), 'base64url').slice(0, 22),
        download: downloader(this.#fetch, this.#allowPrivateAddresses, ca),
      };
      this.#routes.set(directory, route);
    }
    const { name, download } = route;
    return { key: `${name} ${url}`, fetch: (held) => fetchCopy(download, url, held) };
  }
}
