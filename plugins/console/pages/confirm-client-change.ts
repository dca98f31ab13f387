import type { Applications, ListedSubject } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from '../../../src/html.ts';
import { textOf } from '../../../src/text.ts';
import { expiryDay } from '../parts/badges.ts';
import { confirmationPage, reasonField, tickBox } from '../parts/confirmation.ts';
import { type Page, problemPage } from '../parts/layout.ts';
import { link, type Query, returnPageOf } from '../parts/query.ts';

/** Only a `tls_client_auth` client has a subject. */
export function registeredSubject({ metadata }: Application): string | undefined {
  return textOf(metadata.tls_client_auth_subject_dn);
}

function choice({ subjectDn, expiresAt }: ListedSubject, isOnly: boolean): Html {
  return html`<label class="choice"><input type="radio" name="subject" value="${subjectDn}" required${isOnly && html` checked`}>
<span><bdi>${subjectDn}</bdi><small>Valid until ${expiryDay(expiresAt)}</small></span></label>`;
}

export async function confirmSubjectPage(
  applications: Applications,
  application: Application,
  query: Query,
): Promise<Page> {
  const listed = await applications.listedSubjects(application.clientId);
  const others = listed.filter(({ isRegistered }) => !isRegistered);
  if (others.length === 0) {
    const advice =
      'Its keystore lists no unexpired transport certificate with another subject. The TPP must add one at the directory first. ' +
      'A new one shows here within 30 seconds.';
    return problemPage(200, 'No other subject', advice, link(returnPageOf(query)));
  }
  const text = html`<p>The client is registered with the subject <strong><bdi>${registeredSubject(application)}</bdi></strong>. ${
    others.length < listed.length
      ? 'Its keystore still lists a certificate with that subject, which stops working for this client.'
      : 'Its keystore lists no unexpired certificate with that subject.'
  }</p>
<p>It keeps its id, and its customers keep their consents.</p>`;
  const fields = html`<fieldset><legend>New subject, from the transport certificates in its keystore</legend>
${others.map((each) => choice(each, others.length === 1))}</fieldset>
${reasonField(false)}
${tickBox('The TPP has asked for this change')}`;
  const { name, revision } = application;
  return confirmationPage(query, {
    verb: 'Change the subject of',
    name,
    text,
    revision,
    fields,
    button: 'Change subject',
  });
}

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
