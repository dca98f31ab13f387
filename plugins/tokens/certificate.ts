import type { Tpp } from '../../src/domain/client.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { epoch } from '../../src/time.ts';
import { type Chain, reachesAnchor, verifyChain } from '../../src/trust/certificates/chain.ts';
import { decodeCertificate } from '../../src/trust/certificates/encoded.ts';
import { type KeystoreAddress, keystoreOf } from '../../src/trust/keystores/directory.ts';
import type { Installation } from '../installation/installation.ts';

/** Finds a token's certificate in the keystore, where the store has lost its chain, as after a change of store. */
async function chainFromKeystore(
  { trust, tokenCertificates }: Installation,
  address: KeystoreAddress,
  thumbprint: string,
  iat: number,
): Promise<Chain | undefined> {
  const keystore = await trust.keystores.lookUp(address);
  const x5c = keystore?.listings.find((listing) => listing.x5c && listing.sha256[0] === thumbprint)?.x5c;
  if (!x5c) return undefined;
  try {
    const chain = verifyChain([decodeCertificate(Buffer.from(x5c, 'base64'))], trust.anchors, iat);
    tokenCertificates.keep(chain)?.catch(() => {});
    return chain;
  } catch {
    // The issuing CA came with the token request, and is not among the trust anchors.
    return undefined;
  }
}

function isRevoked({ trust }: Installation, thumbprint: string, chain: Chain | undefined): Promise<boolean> {
  if (!chain) return trust.revocations.isKnownRevoked(thumbprint);
  return trust.revocations.check(chain, epoch(), { isLookUp: true }).then(
    () => false,
    (error) => error instanceof Refusal || Promise.reject(error),
  );
}

/** Whether the certificate of a token that was issued at `iat` has lost its trust anchor, is revoked or is unlisted. */
export async function isWithdrawn(
  installation: Installation,
  client: Tpp,
  thumbprint: string,
  iat: number,
): Promise<boolean> {
  const { trust, settings, tokenCertificates } = installation;
  const address = keystoreOf(settings.directories, client);
  const kept = await tokenCertificates.find(thumbprint);
  if (kept && !reachesAnchor(kept, trust.anchors)) {
    // The TPP may come back with a chain to another anchor, and to another instance.
    tokenCertificates.forget(thumbprint);
    return true;
  }
  const [unlisted, revoked] = await Promise.all([
    trust.keystores.hasUnlisted(address, { thumbprint, certificate: kept?.[0], iat }),
    kept
      ? isRevoked(installation, thumbprint, kept)
      : chainFromKeystore(installation, address, thumbprint, iat).then((chain) =>
          isRevoked(installation, thumbprint, chain),
        ),
  ]);
  return unlisted || revoked;
}
