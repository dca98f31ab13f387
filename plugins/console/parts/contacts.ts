import type { Applications, Contact } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from './html.ts';

/** The technical contacts of each application, in their order. */
export function contactsOf(applications: Applications, items: Application[]): Promise<Contact[][]> {
  return Promise.all(items.map(({ clientId }) => applications.technicalContacts(clientId)));
}

export function contactList(contacts: Contact[]): Html {
  const lines = contacts.flatMap(({ name, email, phone }) => [name, email, phone]).filter(Boolean);
  if (lines.length === 0) return html`<span class="soft">None in its statement</span>`;
  return html`${lines.map((line) => html`<div class="contact"><bdi>${line}</bdi></div>`)}`;
}
