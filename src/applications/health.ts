import { isProduction } from '../checks/settings.ts';
import type { HealthCheck } from '../storage/contract.ts';
import { reaching } from '../storage/failures.ts';
import { messageOf, printable } from '../text.ts';
import { awaitHook, dated, epoch, isWithin } from '../time.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { anchorWarnings } from '../trust/certificates/explain.ts';
import type { Outage } from '../trust/sources/source.ts';
import type { Health } from './api.ts';
import type { BackOffice } from './back-office.ts';

/** Longer than our adapters' own timeouts, so that their error is the one reported. A host's adapter may have none. */
const TIMEOUT_SECONDS = 2.5;
/** A failed fetch is retried only when a call needs it, so an older failure says nothing about the source now. */
const RECENT_MS = 15 * 60_000;
/** Nothing has this id. It is a UUID, so that it is valid whatever type the host's id column has. */
const NO_ID = '00000000-0000-4000-8000-000000000000';

function causeOf(error: unknown): string {
  return printable(messageOf(error instanceof Error ? (error.cause ?? error) : error), 4000, /[^\P{Cc}\n]/gu);
}

/** Tries a write as well as a read, because a replica or a full server still answers reads. */
async function checkService({ store, clients, adapters }: BackOffice): Promise<HealthCheck> {
  const name = 'store';
  try {
    const probes = [
      clients.find(NO_ID),
      reaching(() => adapters('AccessToken').find(NO_ID)),
      store.values.set('health:probe', '1', 60),
    ];
    await awaitHook('it', Promise.all(probes), TIMEOUT_SECONDS);
  } catch (error) {
    const detail = `The store cannot serve. Check that it is up, can be reached and takes writes. Cause: ${causeOf(error)}`;
    return { name, status: 'failed', detail };
  }
  return { name, status: 'ok', detail: 'The store reads and writes' };
}

async function checkSettings({ store, settings }: BackOffice): Promise<HealthCheck[]> {
  if (store.isVolatile && isProduction(settings)) {
    const detail = 'The store is in memory, so a restart loses every TPP. Use redisAdapter or postgresAdapter';
    return [{ name: 'persistence', status: 'warning', detail }];
  }
  try {
    return (await awaitHook('it', store.inspect?.(), TIMEOUT_SECONDS)) ?? [];
  } catch (error) {
    const detail = `The store's settings cannot be read. Check yourself that it persists and evicts nothing. Cause: ${causeOf(error)}`;
    return [{ name: 'persistence', status: 'warning', detail }];
  }
}

/** Whether the store serves, and is set up to keep clients. Answers within 3 seconds, and never rejects. */
async function checkStore(office: BackOffice): Promise<HealthCheck[]> {
  const [service, settings] = await Promise.all([checkService(office), checkSettings(office)]);
  return service.status === 'ok' ? [service, ...settings] : [service];
}

/** A warning for each anchor that is unusable or expires within 90 days, or else a single `ok`. */
export function checkAnchors(anchors: readonly Certificate[]): HealthCheck[] {
  const name = 'anchors';
  const warnings = anchorWarnings(anchors, epoch());
  if (warnings.length === 0)
    return [{ name, status: 'ok', detail: 'Every trust anchor is usable for more than 90 days' }];
  return warnings.map((warning) => ({ name, status: 'warning', detail: warning.replace(/^t/, 'T') }));
}

function checkSource(name: string, outages: Outage[]): HealthCheck {
  const recent = outages.filter(({ at }) => isWithin(at, RECENT_MS)).sort((a, b) => b.at - a.at);
  const [last] = recent;
  if (!last) return { name, status: 'ok', detail: 'No fetch is failing' };
  const failing = recent.length === 1 ? '1 fetch is failing' : `${recent.length} fetches are failing`;
  const detail = `${failing}. The last, at ${dated(last.at / 1000)}: ${printable(last.error.message, 500)}`;
  return { name, status: 'warning', detail };
}

/** Probes the store. For keystores, revocation and licences it only reports this instance's recent failed fetches. */
export async function checkHealth(office: BackOffice): Promise<Health> {
  const { anchors, keystores, revocations, licences } = office.trust;
  const checks = [
    ...(await checkStore(office)),
    ...checkAnchors(anchors),
    checkSource('keystores', keystores.source.outages()),
    checkSource('revocation', revocations.source.outages()),
    checkSource('licences', licences.source.outages()),
  ];
  return { ok: checks.every(({ status }) => status !== 'failed'), checks };
}
