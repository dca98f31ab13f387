import { invalidMetadata } from '../../domain/refusal.ts';
import { type JsonObject, shown, textOf } from '../../text.ts';
import {
  describes,
  formatName,
  hasCommonName,
  type Name,
  NameError,
  parseName,
} from '../../trust/certificates/names.ts';
import { listsSubject } from '../../trust/keystores/keystore.ts';
import type { Keystores } from '../../trust/keystores/keystores.ts';
import { mismatchOf } from '../explain.ts';
import { choice, type Proposal, readAlgorithm, type Submission } from './submission.ts';

const CLAIM = 'tls_client_auth_subject_dn';
/** An eIDAS subject outgrows the 128 characters of v3.2, so every version has the limit of v3.4. */
export const MAX_SUBJECT = 512;

function sentSubject({ claims }: Proposal): unknown {
  return claims[CLAIM] ?? claims.tls_client_auth_dn;
}

/**
 * An update may name the subject of any transport certificate in the keystore. That certificate may have been listed
 * just now, so this fetches the keystore again if the cached copy lacks the subject.
 */
export async function withKeystoreForSubject(keystores: Keystores, submission: Submission): Promise<Submission> {
  const { existing, claims, certificate, statement } = submission;
  const sent = textOf(sentSubject(submission));
  if (!existing || claims.token_endpoint_auth_method !== 'tls_client_auth' || !sent || sent.length > MAX_SUBJECT)
    return submission;
  let name: Name;
  try {
    name = parseName(sent);
  } catch {
    // `readSubject` says what is wrong with it.
    return submission;
  }
  if (!hasCommonName(name) || describes(name, certificate.subject)) return submission;
  return {
    ...submission,
    keystore: await keystores.get(statement.keystore, { also: (copy) => listsSubject(copy, name) }),
  };
}

function readSubject(proposal: Proposal): string {
  const { certificate, existing, keystore } = proposal;
  const sent = sentSubject(proposal);
  // Long names are cut so that both fit in a description.
  const refuse = (fault: string): Error => {
    const subject = certificate ? ` The certificate's subject is ${shown(formatName(certificate.subject), 300)}.` : '';
    return invalidMetadata(`${CLAIM} ${fault}.${subject}`);
  };

  if (typeof sent !== 'string') throw refuse(`is ${shown(sent)}, and tls_client_auth needs it as a string`);
  if (sent.length > MAX_SUBJECT)
    throw refuse(`is longer than ${MAX_SUBJECT} characters; leave out attributes other than CN`);
  let name: Name;
  try {
    name = parseName(sent);
  } catch (error) {
    throw error instanceof NameError ? refuse(`cannot be read, because ${error.message}`) : error;
  }
  if (!certificate) {
    // An import has no certificate to compare with. Each later call of the client is still checked against the name.
    if (hasCommonName(name)) return sent;
    throw refuse(`${shown(sent, 300)} lacks the CN`);
  }
  if (describes(name, certificate.subject) || (existing && keystore && listsSubject(keystore, name))) return sent;
  const room = Math.max(80, 375 - formatName(certificate.subject).length);
  throw refuse(`${shown(sent, room)} ${mismatchOf(name, certificate.subject)}`);
}

/** The method, and the one further claim that it needs. Claims that belong to other methods are dropped. */
export function readAuthentication(proposal: Proposal): JsonObject {
  const { offer, jws } = proposal;
  const method = choice(proposal, 'token_endpoint_auth_method', offer.authMethods);
  const metadata: JsonObject = { token_endpoint_auth_method: method };
  if (method === 'tls_client_auth') metadata[CLAIM] = readSubject(proposal);
  // `client_secret_jwt` gets no algorithm: it can only use HS256, which the specification's list does not have.
  if (method === 'private_key_jwt') {
    const name = 'token_endpoint_auth_signing_alg';
    metadata[name] = readAlgorithm(proposal, name, offer.assertionAlgorithms, textOf(jws?.header.alg));
  }
  return metadata;
}
