import type { Applications } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/applications/application.ts';
import { counted, type Html, html, link } from '../parts/html.ts';
import type { Page } from '../parts/layout.ts';
import { MAX_REASON } from '../parts/reason.ts';

export function actionForm({ clientId }: Application, action: string, fields: Html): Html {
  return html`<form method="post" action="${link({ id: clientId, action })}">${fields}</form>`;
}

function choice({ clientId }: Application, label: string): Html {
  return html`<div class="row"><button class="danger">${label}</button><a class="button" href="${link({ id: clientId })}">Cancel</a></div>`;
}

/** The ids of the listed clients of the same software in the same environment. */
async function clientsOf(applications: Applications, { softwareId, environment }: Application): Promise<string[]> {
  const ids: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await applications.list({ search: softwareId, cursor, limit: 200 });
    for (const other of page.items)
      if (other.softwareId === softwareId && other.environment === environment) ids.push(other.clientId);
    cursor = page.cursor;
  } while (cursor);
  return ids;
}

/** `isKept` says whether the history will have the reason. */
export async function confirmSuspendPage(
  applications: Applications,
  application: Application,
  isKept: boolean,
): Promise<Page> {
  const { clientId, softwareId, name, orgName, orgId, environment } = application;
  const listed = await clientsOf(applications, application);
  // A client from before the bank had a store is in no list, and it may not be the only one.
  const stopped = listed.includes(clientId)
    ? counted(listed.length, 'client')
    : `at least ${counted(listed.length + 1, 'client')}`;
  const fields = html`<label for="reason">Reason</label>
<input id="reason" name="reason" required maxlength="${MAX_REASON}" autocomplete="off" aria-describedby="kept" autofocus>
<small id="kept">${
    isKept
      ? 'Staff see it on the application’s page, with your name.'
      : 'It goes only to the bank’s audit trail, as this console records no history.'
  } The TPP is not told it.</small>
${choice(application, 'Suspend')}`;
  const content = html`<div class="card prose">
<h1>Suspend <bdi>${name}</bdi>?</h1>
<p>This stops <strong>${stopped}</strong> at once: every ${environment} client of the software <code>${softwareId}</code> of <bdi>${orgName ?? orgId}</bdi>.</p>
<p>No token can be got or used, and the software cannot register again, until you resume it.</p>
${actionForm(application, 'suspend', fields)}
</div>`;
  return { title: `Suspend ${name}?`, content };
}

export function confirmDeletePage(application: Application): Page {
  const { clientId, name, orgName, orgId, status } = application;
  const content = html`<div class="card prose">
<h1>Delete <bdi>${name}</bdi>?</h1>
<p>The client <code>${clientId}</code> of <bdi>${orgName ?? orgId}</bdi> and all its tokens, codes and grants stop working at once. This cannot be undone.</p>
<p>${
    status === 'active'
      ? 'The TPP can register again. To keep it out, suspend the application instead.'
      : 'Its software stays suspended. If it should be able to register again, resume it before you delete it.'
  }</p>
${actionForm(application, 'delete', choice(application, 'Delete application'))}
</div>`;
  return { title: `Delete ${name}?`, content };
}
