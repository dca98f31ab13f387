import { setImmediate as nextTurn } from 'node:timers/promises';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { isObject, messageOf } from '../../src/text.ts';
import { type OpenBank, openBank } from '../bank.ts';
import type { OptionsFile } from '../options/file.ts';

const OURS = /^oidc-provider-obie-dcr: /;

/** What stops start-up names its own cure. */
export function stopped(name: string, error: unknown): HealthCheck {
  const cause = (isObject(error) && error.error_description) || messageOf(error);
  return { name, status: 'failed', detail: String(cause).replace(OURS, '') };
}

/** Starts the provider, where the file has its configuration. Each of the plugin's warnings at start-up gets a line. */
export async function startProvider(file: OptionsFile): Promise<{ bank?: OpenBank; checks: HealthCheck[] }> {
  if (!file.configuration) return { checks: [] };
  const name = 'provider';
  const checks: HealthCheck[] = [{ name, status: 'ok', detail: 'The provider starts with its configuration' }];
  const note = ({ message }: Error): void => {
    const detail = message.replace(OURS, '');
    // Anchors have lines of their own.
    if (detail !== message && !detail.startsWith('the trust anchor ')) checks.push({ name, status: 'warning', detail });
  };
  process.on('warning', note);
  try {
    const bank = await openBank(file);
    // Node emits a warning after the code that raised it has run.
    await nextTurn();
    return { bank, checks };
  } catch (error) {
    return { checks: [stopped(name, error)] };
  } finally {
    process.off('warning', note);
  }
}
