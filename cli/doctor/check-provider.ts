import { setImmediate as nextTurn } from 'node:timers/promises';
import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import { withoutName } from '../../src/start-up.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { shown } from '../../src/text.ts';
import type { OptionsFile } from '../options/file.ts';
import { causeOf, type Plugin, setUpPlugin } from '../plugin.ts';

/** A start-up error already says how to fix it, so its message is the whole detail. */
export function startUpFailure(name: string, error: unknown): HealthCheck {
  return { name, status: 'failed', detail: withoutName(causeOf(error)) };
}

/** Starts the provider, where the file has its configuration. Each of the plugin's warnings at start-up gets a line. */
export async function startProvider(file: OptionsFile): Promise<{ plugin?: Plugin; checks: HealthCheck[] }> {
  if (!file.configuration) return { checks: [] };
  const name = 'provider';
  const checks: HealthCheck[] = [{ name, status: 'ok', detail: 'The provider starts with its configuration' }];
  const note = ({ message }: Error): void => {
    const detail = withoutName(message);
    // Keep only the plugin's own warnings, except those about anchors, which `checkAnchors` reports.
    if (detail !== message && !detail.startsWith('the trust anchor ')) checks.push({ name, status: 'warning', detail });
  };
  process.on('warning', note);
  try {
    const plugin = await setUpPlugin(file);
    // Node emits a warning after the code that raised it has run.
    await nextTurn();
    return { plugin, checks };
  } catch (error) {
    return { checks: [startUpFailure(name, error)] };
  } finally {
    process.off('warning', note);
  }
}

/** Loads each static client, because the provider validates one only when it is first used. */
export async function checkOwnClients(provider: Provider, { clients = [] }: Configuration): Promise<HealthCheck[]> {
  const failed: HealthCheck[] = [];
  for (const { client_id } of clients) {
    await provider.Client.find(client_id).catch((error) => {
      const check = startUpFailure('provider', error);
      failed.push({ ...check, detail: `The provider refuses its own client ${shown(client_id)}: ${check.detail}` });
    });
  }
  return failed;
}
