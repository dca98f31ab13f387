import type { Configuration } from 'oidc-provider';
import { surveyClients } from '../../plugins/survey.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { messageOf, shown } from '../../src/text.ts';

const name = 'clients';
const MAX_CAUSES = 20;

/** Counts the clients that have any cause, and those of each cause. */
class Tally {
  count = 0;
  readonly #causes = new Map<string, { count: number; readonly example: string }>();

  add(clientId: string, causes: readonly string[]): void {
    if (causes.length > 0) this.count++;
    for (const text of causes) {
      const cause = this.#causes.get(text) ?? { count: 0, example: clientId };
      cause.count++;
      this.#causes.set(text, cause);
    }
  }

  /** The summary and a line for each cause, or nothing if no client has one. */
  warnings(summary: string): HealthCheck[] {
    if (this.count === 0) return [];
    const lines = [...this.#causes]
      .sort(([, a], [, b]) => b.count - a.count)
      .slice(0, MAX_CAUSES)
      .map(([text, { count, example }]) => `${count} of them, such as ${shown(example)}: ${text}`);
    const more = this.#causes.size - MAX_CAUSES;
    const rest = more > 0 ? [`There are ${more} more causes`] : [];
    return [summary, ...lines, ...rest].map((detail) => ({ name, status: 'warning', detail }));
  }
}

/** Counts the stored clients that the configuration would refuse, and those whose issuing CA ends soon. */
export async function checkStoredClients(configured: Configuration): Promise<HealthCheck[]> {
  const [refused, ending] = [new Tally(), new Tally()];
  let [total, unknown] = [0, 0];
  try {
    for await (const { clientId, faults, issuer } of surveyClients(configured)) {
      total++;
      if (!issuer) unknown++;
      refused.add(clientId, issuer?.fault ? [...faults, issuer.fault] : faults);
      ending.add(clientId, issuer?.ending ? [issuer.ending] : []);
    }
  } catch (error) {
    const cause = messageOf((error instanceof Error && error.cause) || error);
    return [
      { name, status: 'failed', detail: `The stored clients could not all be read. Run it again. Cause: ${cause}` },
    ];
  }

  const stored = total === 1 ? '1 stored client' : `${total} stored clients`;
  const ok = (detail: string): HealthCheck => ({ name, status: 'ok', detail });
  return [
    ...(total > 0 && refused.count === 0 ? [ok(`The configuration refuses none of ${stored}`)] : []),
    ...refused.warnings(
      `The configuration would refuse ${refused.count} of ${stored}. Unless you mean to stop them, mend each cause first`,
    ),
    ...ending.warnings(
      `The issuing CA of ${ending.count} of ${stored} ends within 90 days. Trust the CA that follows it, and have their TPPs renew`,
    ),
    ...(unknown > 0
      ? [ok(`The trust anchors were not tried on ${unknown} of ${stored}, whose certificate is not known`)]
      : []),
  ];
}
