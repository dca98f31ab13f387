import type { Applications, Target } from '../../../src/applications/api.ts';
import { ApplicationsError } from '../../../src/applications/error.ts';
import { isFcaNumber } from '../../../src/applications/search.ts';
import type { Application } from '../../../src/domain/application.ts';
import { anyOf, shown } from '../../../src/text.ts';
import { clientsOf } from './suspension.ts';

/** Refuses a suspension by id that would stop nobody. An id that leads nowhere passes, as it may be a newcomer's. */
export async function refuseMistakenId(applications: Applications, target: Target): Promise<void> {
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

  const { items } = await applications.list({ search: id, limit: 5 });
  if (items.some((found) => found[field] === id)) return;
  const describe = (found: Application): string => `${found.orgName ?? found.name} has the id ${found[field]}`;
  const hint = [...new Set(items.map(describe))].join('; ');
  if (isFcaNumber(id))
    throw refuse(
      `${shown(id)} is an FCA number, and not ${noun}. ${hint || 'Find the id in History, or at the directory'}`,
    );
  if (hint) throw refuse(`${shown(id)} is not ${noun}, in which letter case counts. ${hint}`);
}
