import type { Configuration } from 'oidc-provider';
import { surveyClients } from '../../plugins/survey.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { messageOf, shown } from '../../src/text.ts';

const name = 'clients';
const MAX_CAUSES = 20;

interface Cause {
  count: number;
  readonly example: string;
}

function report(total: number, refused: number, causes: Map<string, Cause>): HealthCheck[] {
  const stored = total === 1 ? '1 stored client' : `${total} stored clients`;
  if (refused === 0)
    return total ? [{ name, status: 'ok', detail: `The configuration refuses none of ${stored}` }] : [];
  const lines = [...causes]
    .sort(([, a], [, b]) => b.count - a.count)
    .slice(0, MAX_CAUSES)
    .map(([fault, { count, example }]) => `${count} of them, such as ${shown(example)}: ${fault}`);
  const rest = causes.size > MAX_CAUSES ? [`There are ${causes.size - MAX_CAUSES} more causes`] : [];
  const summary = `The configuration would refuse ${refused} of ${stored}. Have their TPPs update them first`;
  return [summary, ...lines, ...rest].map((detail) => ({ name, status: 'warning', detail }));
}

/** A line that counts the stored clients which the configuration would refuse, and one for each cause. */
export async function checkStoredClients(configured: Configuration): Promise<HealthCheck[]> {
  const causes = new Map<string, Cause>();
  let [total, refused] = [0, 0];
  try {
    for await (const { clientId, faults } of surveyClients(configured)) {
      total++;
      if (faults.length > 0) refused++;
      for (const fault of faults) {
        const cause = causes.get(fault) ?? { count: 0, example: clientId };
        cause.count++;
        causes.set(fault, cause);
      }
    }
  } catch (error) {
    const cause = messageOf((error instanceof Error && error.cause) || error);
    return [
      { name, status: 'failed', detail: `The stored clients could not all be read. Run it again. Cause: ${cause}` },
    ];
  }
  return report(total, refused, causes);
}
