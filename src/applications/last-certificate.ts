import { setTimeout as sleep } from 'node:timers/promises';
import type { StoredClient, Tpp, UsedCertificate } from '../domain/client.ts';
import type { Registry } from '../storage/contract.ts';
import { printable } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import type { Chain } from '../trust/certificates/chain.ts';
import { formatName, type Name } from '../trust/certificates/names.ts';
import type { BackOffice } from './back-office.ts';

type Stores = Pick<BackOffice, 'registry' | 'tokenCertificates'>;

/** The least time between two writes for a client, which may alternate between two certificates on every call. */
const PAUSE_MS = 600;
const MAX_CLIENTS = 10_000;

/** Throttles the writes for one client. It exists during a write and the pause after it. */
interface Writer {
  written?: string;
  next?: Chain;
  writing?: Promise<unknown>;
}

const writersOf = new WeakMap<Registry, Map<string, Writer>>();

export function nameText(name: Name): string {
  return printable(formatName(name), 1000);
}

function toUsed({ subject, issuer, thumbprint, notAfter }: Certificate): UsedCertificate {
  return { subject: nameText(subject), issuer: nameText(issuer), thumbprint, expiresAt: notAfter };
}

function writeNext({ registry, tokenCertificates }: Stores, clientId: string, writer: Writer): Writer['writing'] {
  const chain = writer.next;
  if (chain) {
    writer.written = chain[0].thumbprint;
    writer.next = undefined;
    // The chain is kept even before the first token, so that `doctor` can try it on other trust anchors. A failed write
    // needs no retry here: the client's next call finds the old certificate stored, and writes again.
    writer.writing = Promise.allSettled([
      tokenCertificates.keep(chain),
      registry.setCertificate(clientId, toUsed(chain[0])),
    ]);
  }
  return writer.writing;
}

async function write(stores: Stores, clientId: string, writer: Writer, pauseMs: number): Promise<void> {
  while (writer.next) {
    await writeNext(stores, clientId, writer);
    await sleep(pauseMs, undefined, { ref: false });
  }
}

/** For a shutdown: writes every pending certificate, without waiting for the pause to end. */
export async function writeCertificates(stores: Stores): Promise<void> {
  const writers = [...(writersOf.get(stores.registry) ?? [])];
  await Promise.all(
    writers.map(([clientId, writer]) => writer.writing?.then(() => writeNext(stores, clientId, writer))),
  );
}

/** Notes the certificate with which a client has authenticated or registered. It neither waits nor throws. */
export function noteCertificate(
  stores: Stores,
  { payload, certificate }: StoredClient<Tpp>,
  chain: Chain,
  pauseMs = PAUSE_MS,
): void {
  const { registry } = stores;
  const [clientId, { thumbprint }] = [payload.client_id, chain[0]];
  const isStored = certificate?.thumbprint === thumbprint && certificate.issuer !== undefined;
  const writers = writersOf.get(registry) ?? new Map<string, Writer>();
  const writer = writers.get(clientId);
  if (writer) {
    // Neither test is enough alone: the client's record may predate our last write, and another instance may have
    // written since.
    writer.next = isStored && writer.written === thumbprint ? undefined : chain;
  } else if (!isStored && writers.size < MAX_CLIENTS) {
    const first = { next: chain };
    writersOf.set(registry, writers.set(clientId, first));
    const end = (): boolean => writers.delete(clientId);
    write(stores, clientId, first, pauseMs).then(end, end);
  }
}
