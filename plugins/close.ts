import { writeCertificates } from '../src/applications/last-certificate.ts';
import { warn } from '../src/start-up.ts';
import { finishesWithin } from '../src/time.ts';
import type { Installation } from './installation/installation.ts';

/** A little under the 3 seconds that are promised. */
const LIMIT_MS = 2800;

/** Waits for the plugin's background writes, and then ends the connections that our adapters opened. */
export async function close(installations: Installation[]): Promise<void> {
  const end = performance.now() + LIMIT_MS;
  const writing = installations.flatMap((installation) => [
    installation.audit.finished(),
    installation.trust.shared?.flush(end),
    writeCertificates(installation),
  ]);
  if (!(await finishesWithin(Promise.all(writing), LIMIT_MS)))
    warn('close stopped waiting for the store or for onAudit, so the last audit events or answers may be lost');
  for (const { ours } of installations) for (const store of ours) store.close?.();
}
