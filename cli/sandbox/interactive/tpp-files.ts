import type { SandboxDirectory, SandboxTpp } from '../../../src/testing/index.ts';
import { AUDIENCE } from '../bank.ts';
import { FOLDER, saveInFolder } from '../state/folder.ts';

/** Saves what a TPP's own app needs, and gives the text that says so. */
export async function saveTppFiles(directory: SandboxDirectory, tpp: SandboxTpp): Promise<string> {
  await saveInFolder({
    'ca.pem': directory.tls.ca,
    'transport.pem': tpp.transport.cert,
    'transport.key': tpp.transport.key,
    'signing.key': tpp.signing.key.export({ type: 'pkcs8', format: 'pem' }),
    'signing.kid': tpp.signing.kid,
    'statement.jwt': await tpp.statement(),
    'options.json': JSON.stringify({ audience: AUDIENCE, ...directory.options, trustAnchors: ['ca.pem'] }, null, 2),
  });
  return `Your own app can be the software ${tpp.softwareId}. Its files are in ${FOLDER}:

  ca.pem                         the CA to trust
  transport.pem, transport.key   for mutual TLS
  signing.key, signing.kid       for signing, as PS256
  statement.jwt                  the software statement`;
}
