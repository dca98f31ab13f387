import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:https';
import { issue, newKey } from '../src/testing/authority.ts';
import { startDirectory } from '../src/testing/directory.ts';
import type { SandboxDirectory, SandboxTpp } from '../src/testing/index.ts';
import { keystoreEntry } from '../src/testing/keys.ts';
import { listen } from '../src/testing/listen.ts';

// After the authority, which loads what this library needs first.
const { X509CrlGenerator } = await import('@peculiar/x509');

const STATEMENT_BYTES = 3072;
const REVOKED = 1000;

export interface World {
  readonly directory: SandboxDirectory;
  readonly tpps: readonly SandboxTpp[];
  readonly keystores: { delayMs: number; fetches: number };
}

/** A directory, and `count` TPPs that each have a keystore of their own and a certificate that names a CRL. */
export async function startWorld(count: number): Promise<World> {
  const [{ directory, ca }, signingKey] = await Promise.all([startDirectory(), newKey('rsa')]);
  const tpps: SandboxTpp[] = [];
  const keystores = { delayMs: 0, fetches: 0 };
  const keystoreHost = await listen(
    createServer({ ...directory.tls, requestCert: false }, (request, response) => {
      keystores.fetches++;
      const answer = (): unknown => response.end(JSON.stringify(tpps[Number(request.url?.slice(1))]?.keystore));
      if (keystores.delayMs) setTimeout(answer, keystores.delayMs);
      else answer();
    }),
  );

  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const pkcs8 = ca.privateKey.export({ type: 'pkcs8', format: 'der' });
  const crl = await X509CrlGenerator.create({
    issuer: ca.name,
    thisUpdate: new Date(),
    nextUpdate: new Date(Date.now() + 72 * 3_600_000),
    signingAlgorithm: algorithm,
    signingKey: await crypto.subtle.importKey('pkcs8', pkcs8, algorithm, false, ['sign']),
    entries: Array.from({ length: REVOKED }, (_, index) => ({ serialNumber: (0x10_0000 + index).toString(16) })),
  });
  const crlHost = await listen(createHttpServer((_request, response) => response.end(Buffer.from(crl.rawData))));

  const unpadded = await (
    await directory.enrol({ signingKey, claims: { software_client_description: '' } })
  ).statement();
  const software_client_description = 'x'.repeat(Math.ceil((STATEMENT_BYTES - unpadded.length) * 0.75) + 45);
  while (tpps.length < count) {
    const software_jwks_endpoint = `https://${keystoreHost}/${tpps.length}`;
    const tpp = await directory.enrol({ signingKey, claims: { software_client_description, software_jwks_endpoint } });
    const issued = await issue({
      subject: `C=GB, O=Example Ltd, CN=${tpp.orgId}`,
      kind: 'transport',
      issuer: ca,
      crlUrl: `http://${crlHost}/issuing.crl`,
    });
    tpp.keystore.keys.splice(1, 1, keystoreEntry(issued, 'tls'));
    tpps.push({ ...tpp, transport: { ...tpp.transport, cert: issued.cert, key: issued.key } });
  }
  return { directory, tpps, keystores };
}
