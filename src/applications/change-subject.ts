import { hash } from 'node:crypto';
import { MAX_SUBJECT } from '../checks/metadata/authentication.ts';
import { revisionOf } from '../domain/application.ts';
import { type AuditEvent, subjectOf } from '../domain/audit.ts';
import { MARKER, type StoredClient, type Tpp } from '../domain/client.ts';
import { keepsChanging, newRevision, storing, writeClient } from '../storage/changes.ts';
import { printable, shown } from '../text.ts';
import { epoch } from '../time.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { describes, formatName, hasCommonName, type Name, NameError, parseName } from '../trust/certificates/names.ts';
import { keystoreOf } from '../trust/keystores/directory.ts';
import { transportCertificates } from '../trust/keystores/keystore.ts';
import type { ListedSubject } from './api.ts';
import { ApplicationsError } from './arguments.ts';
import type { BackOffice } from './back-office.ts';
import { requireRevision } from './revision.ts';

/** Each failed attempt means that another writer succeeded. */
const MAX_ATTEMPTS = 5;

function registeredSubject({ token_endpoint_auth_method: method, tls_client_auth_subject_dn: subject }: Tpp): string {
  if (method === 'tls_client_auth') return String(subject);
  throw new ApplicationsError(`The client authenticates by ${shown(method)}, and only 'tls_client_auth' has a subject`);
}

function readName(subjectDn: unknown): Name {
  if (typeof subjectDn !== 'string' || subjectDn.length > MAX_SUBJECT)
    throw new ApplicationsError(`The subject must be a string of at most ${MAX_SUBJECT} characters`);
  try {
    const name = parseName(subjectDn);
    if (hasCommonName(name)) return name;
  } catch (error) {
    throw error instanceof NameError
      ? new ApplicationsError(`The subject cannot be read, because ${error.message}`)
      : error;
  }
  throw new ApplicationsError(`The subject ${shown(subjectDn, 300)} lacks the CN`);
}

/** Refetches the keystore, within the limit on refetches, since the TPP may have changed it a moment ago. */
async function unexpiredCertificates({ trust, settings }: BackOffice, client: Tpp): Promise<Certificate[]> {
  const keystore = await trust.keystores.get(keystoreOf(settings.directories, client), { also: () => false });
  return transportCertificates(keystore).filter(({ notAfter }) => notAfter >= epoch());
}

export async function listedSubjects(office: BackOffice, client: Tpp): Promise<ListedSubject[]> {
  const registered = parseName(registeredSubject(client));
  const certificates = (await unexpiredCertificates(office, client)).sort((a, b) => b.notAfter - a.notAfter);
  return certificates
    .map(({ subject, notAfter }) => ({
      subjectDn: formatName(subject),
      expiresAt: new Date(notAfter * 1000),
      isRegistered: describes(registered, subject),
    }))
    .filter(({ subjectDn }, place, all) => all.findIndex((other) => other.subjectDn === subjectDn) === place);
}

async function readAgain({ registry }: BackOffice, client: Tpp): Promise<StoredClient<Tpp>> {
  const stored = await registry.find(client.client_id);
  if (!stored) throw new ApplicationsError('The client has been deleted');
  return stored;
}

/**
 * Does nothing if the client already has that subject. It cannot use `rewrite`, because each retry must repeat the
 * asynchronous keystore check, and may have another audit event.
 */
export async function changeSubject(
  office: BackOffice,
  read: StoredClient<Tpp>,
  to: string,
  origin: Pick<AuditEvent, 'actor' | 'reason'>,
  revision: string | undefined,
): Promise<void> {
  const name = readName(to);
  // The new revision starts with this, which tells a repeat of the call from a colleague's choice of the same subject.
  const call = revision ? hash('sha256', JSON.stringify([revision, to, origin])).slice(0, 12) : '';
  let stored = read;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const client = stored.payload;
    if (call && client[MARKER].revision.startsWith(call)) return;
    requireRevision(stored, revision);
    const from = registeredSubject(client);
    const listed = await unexpiredCertificates(office, client);
    if (!listed.some(({ subject }) => describes(name, subject) && describes(subject, name))) {
      throw new ApplicationsError(
        `The client's keystore lists no certificate for TLS that has the subject ${shown(to, 300)} and has not expired. ` +
          'Give the whole subject, or have the TPP add the certificate at the directory first',
      );
    }
    if (from === to) return;

    const marker = { ...client[MARKER], updated_at: epoch(), revision: call + newRevision() };
    const changed = { ...client, tls_client_auth_subject_dn: to, [MARKER]: marker };
    const subjectDn = { from: printable(from, 1000), to: printable(to, 1000) };
    const change = storing(changed, client[MARKER].revision);
    // The keystore may have taken seconds, and the write itself does not depend on the suspensions.
    const isCurrent = revision === undefined || revision === revisionOf(await readAgain(office, client));
    const what = { type: 'updated', ...origin, ...subjectOf(client), subjectDn } as const;
    if (isCurrent && (await writeClient(office, change, what)) === 'written') return;
    // The other writer may have changed the method or the keystore, so every check runs again.
    stored = await readAgain(office, client);
  }
  throw keepsChanging();
}
