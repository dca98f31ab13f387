import type { StaffApi } from '../../../src/applications/api.ts';
import { ApplicationsError } from '../../../src/applications/arguments.ts';
import { isFcaNumber } from '../../../src/applications/search.ts';
import type { Application } from '../../../src/domain/application.ts';
import type { AuditEvent, Subject } from '../../../src/domain/audit.ts';
import type { Party } from '../../../src/domain/parties.ts';
import { type Html, html } from '../../../src/html.ts';
import { anyOf, shown } from '../../../src/text.ts';
import { counted } from '../parts/badges.ts';
import { confirmationPage, reasonField } from '../parts/confirmation.ts';
import type { Page } from '../parts/layout.ts';
import { type Query, targetOf } from '../parts/query.ts';
import { clientsOf, statusChangeText, stillStopped } from '../parts/suspension.ts';
import { changedStatusPage } from './outdated.ts';

/**
 * For a typed id that has no client: refuses a suspension that would stop nobody. An id that leads nowhere passes, as it
 * may be a newcomer's.
 */
async function refuseMistakenId({ applications, history }: StaffApi, target: Party): Promise<void> {
  const [field, noun, id] =
    target.softwareId === undefined
      ? (['orgId', 'an organisation id', target.orgId] as const)
      : (['softwareId', 'a software id', target.softwareId] as const);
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

function softwareList(clients: Application[]): Html | false {
  const names = new Map(clients.map(({ softwareId, name }) => [softwareId, name]));
  const items = [...names].map(([id, name]) => html`<li><bdi>${name}</bdi> <code class="soft">${id}</code></li>`);
  return items.length > 0 && html`<ul>${items}</ul>`;
}

/** The confirmation page for suspending or resuming. `application` is set if the operator came from its page. */
export async function confirmStatusPage(
  dcr: StaffApi,
  application: Application | undefined,
  query: Query,
): Promise<Page> {
  const { applications } = dcr;
  const named = targetOf(query);
  const target = typeof named === 'string' ? (await applications.suspension(named)).target : named;
  const clients = await clientsOf(applications, target);
  if (query.confirm === 'suspend' && !application && clients.length === 0) await refuseMistakenId(dcr, target);

  const suspension = await applications.suspension(target);
  const { suspended, revision, event } = suspension;
  if (suspended === (query.confirm === 'suspend') || revision !== (query.revision ?? revision))
    return changedStatusPage(applications, suspension, query);

  const { softwareId, orgId, environment } = suspension.target;
  const count = html`<strong>${counted(clients.length, 'client')}</strong>`;
  const known = application ?? clients[0];
  const firm = known?.orgName ?? event?.orgName ?? known?.orgId ?? orgId;

  const whom = orgId
    ? html`every ${environment} client of all the software of the firm <code>${orgId}</code>`
    : html`every ${environment} client of the software <code>${softwareId}</code>${firm && html` of <bdi>${firm}</bdi>`}`;
  const text = suspended
    ? html`<div class="notice warn">${statusChangeText(suspension)}</div>
<p>This lifts that suspension from ${count}: ${whom}.</p>
${(await stillStopped(applications, suspension, clients)) || html`<p>No other suspension stops ${orgId ? 'its software' : 'it'}.</p>`}`
    : html`<p>This stops ${count} at once: ${whom}.</p>
${orgId && softwareList(clients)}
${clients.length === 0 && html`<p class="notice warn">It has no ${environment} client now, so check the id. Letter case counts.</p>`}
<p>No token can be got or used until you resume it. ${orgId ? 'The firm cannot register any software, new or old.' : 'The software cannot register again. The firm’s other software goes on.'}</p>`;

  const verb = suspended ? 'Resume' : 'Suspend';
  return confirmationPage(query, {
    verb: orgId ? `${verb} the firm` : verb,
    name: String(orgId ? firm : (known?.name ?? event?.softwareName ?? softwareId)),
    text,
    revision,
    fields: reasonField(true),
    button: orgId ? `${verb} firm` : verb,
  });
}
