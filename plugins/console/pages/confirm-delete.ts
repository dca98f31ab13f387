import type { Application } from '../../../src/domain/application.ts';
import { confirmationPage, tickBox } from '../parts/confirmation.ts';
import { html } from '../parts/html.ts';
import type { Page } from '../parts/layout.ts';
import type { Query } from '../parts/query.ts';

export function confirmDeletePage({ clientId, name, orgName, orgId, status }: Application, query: Query): Page {
  const text = html`<p>The client <code>${clientId}</code> of <bdi>${orgName ?? orgId}</bdi> and all its tokens, codes and grants stop working at once. This cannot be undone.</p>
<p>${
    status === 'active'
      ? 'The TPP can register again. To keep it out, suspend the application instead.'
      : 'Its suspension stays, so it cannot register again until that is lifted on the Suspensions page.'
  }</p>`;
  const fields = tickBox('Yes, delete this client for good');
  // `seen` carries the name for the "deleted" notice, since a double click's second request finds the client gone.
  return confirmationPage(query, { verb: 'Delete', name, text, seen: name, fields, button: 'Delete application' });
}
