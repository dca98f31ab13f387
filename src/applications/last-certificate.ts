import { setTimeout as sleep } from 'node:timers/promises';
import type { StoredClient, Tpp, UsedCertificate } from '../domain/client.ts';
import type { Records } from '../registration/records.ts';
import type { Index } from '../storage/contract.ts';
import { printable } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { formatName } from '../trust/certificates/names.ts';

/** The least time between two writes for a client, which may alternate between two certificates on every call. */
const PAUSE_MS = 600;
const MAX_CLIENTS = 10_000;

/** Throttles the writes for one client. It exists during a write and the pause after it. */
interface Writer {
  written?: string;
  next?: Certificate;
  writing?: Promise<unknown>;
}

const writersOf = new WeakMap<Index, Map<string, Writer>>();

function toUsed({ subject, thumbprint, notAfter }: Certificate): UsedCertificate {
  return { subject: printable(formatName(subject), 1000), thumbprint, expiresAt: notAfter };
}

function writeNext(index: Index, clientId: string, writer: Writer): Writer['writing'] {
  const certificate = writer.next;
  if (certificate) {
    writer.written = certificate.thumbprint;
    writer.next = undefined;
    // A failed write needs no retry here: the client's next call finds the old certificate stored, and writes again.
    writer.writing = index.setCertificate(clientId, toUsed(certificate)).catch(() => {});
  }
  return writer.writing;
}

async function write(index: Index, clientId: string, writer: Writer): Promise<void> {
  while (writer.next) {
    await writeNext(index, clientId, writer);
    await sleep(PAUSE_MS, undefined, { ref: false });
  }
}

/** For a shutdown: writes every pending certificate, without waiting for the pause to end. */
export async function writeCertificates({ registry: { index } }: Pick<Records, 'registry'>): Promise<void> {
  const writers = [...(writersOf.get(index) ?? [])];
  await Promise.all(
    writers.map(([clientId, writer]) => writer.writing?.then(() => writeNext(index, clientId, writer))),
  );
}

/** Notes the certificate with which a client has authenticated or registered. It neither waits nor throws. */
export function noteCertificate(
  { registry: { index } }: Pick<Records, 'registry'>,
  stored: StoredClient<Tpp>,
  certificate: Certificate,
): void {
  const clientId = stored.payload.client_id;
  const isStored = stored.certificate?.thumbprint === certificate.thumbprint;
  const writers = writersOf.get(index) ?? new Map<string, Writer>();
  const writer = writers.get(clientId);
  if (writer) {
    // Neither test is enough alone: `stored` may predate our last write, and another instance may have written since.
    writer.next = isStored && writer.written === certificate.thumbprint ? undefined : certificate;
  } else if (!isStored && writers.size < MAX_CLIENTS) {
    const first = { next: certificate };
    writersOf.set(index, writers.set(clientId, first));
    const end = (): boolean => writers.delete(clientId);
    write(index, clientId, first).then(end, end);
  }
}
