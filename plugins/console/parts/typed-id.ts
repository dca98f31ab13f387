import type { Target } from '../../../src/applications/api.ts';
import { ApplicationsError } from '../../../src/applications/arguments.ts';
import { isFcaNumber } from '../../../src/applications/search.ts';
import type { AuditEvent, Subject } from '../../../src/domain/audit.ts';
import { anyOf, shown } from '../../../src/text.ts';
import type { Bank } from './bank.ts';
import { clientsOf } from './suspension.ts';

/** Refuses a suspension by id that would stop nobody. An id that leads nowhere passes, as it may be a newcomer's. */
export async function refuseMistakenId({ applications, history }: Bank, target: Target): Promise<void> {
  if (typeof target === 'string') return;
  const [field, noun, id] =
    'orgId' in target
      ? (['orgId', 'an organisation id', target.orgId] as const)
      : (['softwareId', 'a software id', target.softwareId] as const);
  if ((await clientsOf(applications, target)).length > 0) return;
  const refuse = (cause: string): Error => new ApplicationsError(`Nothing was suspended. ${cause}`);

  const served = applications.environments();
  if (!served.includes(target.environment))
    throw refuse(
      `This bank does not serve '${target.environment}', so that would stop nobody. Choose ${anyOf(served)}`,
    );

  // A TPP that was deleted or refused is known only to the history. A fault there must not stop a suspension.
  const filter = (event: AuditEvent): boolean => event.softwareId !== undefined && event.interactionId !== id;
  const [listed, logged] = await Promise.all([
    applications.list({ search: id }),
    history.list({ search: id, filter }).catch(() => {}),
  ]);
  const items: Subject[] = [...listed.items, ...(logged?.items ?? [])];
  if (items.some((found) => found[field] === id)) return;
  const describe = (found: Subject): string => `${found.orgName ?? 'A firm'} has the id ${found[field]}`;
  const hint = [...new Set(items.map(describe))].slice(0, 5).join('; ');
  if (isFcaNumber(id))
    throw refuse(`${shown(id)} is an FCA number, and not ${noun}. ${hint || 'Find the id at the directory'}`);
  if (hint) throw refuse(`${shown(id)} is not ${noun}, in which letter case counts. ${hint}`);
}
