import type { Application } from '../../../src/domain/application.ts';
import { html } from '../../../src/html.ts';
import { confirmationPage, tickBox } from '../parts/confirmation.ts';
import type { Page } from '../parts/layout.ts';
import type { Query } from '../parts/query.ts';

export function confirmDeletePage(application: Application, query: Query): Page {
  const { clientId, name, orgName, orgId, status, revision } = application;
  const text = html`<p>The client <code>${clientId}</code> of <bdi>${orgName ?? orgId}</bdi> and all its tokens, codes and grants stop working at once. This cannot be undone.</p>
<p>${
    status === 'active'
      ? 'The TPP can register again. To keep it out, suspend the application instead.'
      : 'Its suspension stays, so it cannot register again until that is lifted on the Suspensions page.'
  }</p>`;
  const fields = tickBox('Yes, delete this client for good');
  // The "deleted" notice needs the name, and a double click's second request finds the client gone.
  return confirmationPage(
    { ...query, name },
    { verb: 'Delete', name, text, revision, fields, button: 'Delete application' },
  );
}
