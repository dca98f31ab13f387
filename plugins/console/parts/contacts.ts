import type { Applications, Contact } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from '../../../src/html.ts';

/** The technical contacts of each application, in their order. */
export function contactsOf(applications: Applications, items: Application[]): Promise<Contact[][]> {
  return Promise.all(items.map(({ clientId }) => applications.technicalContacts(clientId)));
}

/** Marks a contact that stands in for a technical one. */
export function labelOf({ type }: Contact): string | undefined {
  return type && `${type} contact`;
}

export function contactList(contacts: Contact[]): Html {
  if (contacts.length === 0) return html`<span class="soft">None in its statement</span>`;
  const line = (text: string | undefined): Html => html`${text && html`<div class="contact"><bdi>${text}</bdi></div>`}`;
  return html`${contacts.map(
    (contact) =>
      html`${contact.type && html`<small><bdi>${labelOf(contact)}</bdi></small>`}${[contact.name, contact.email, contact.phone].map(line)}`,
  )}`;
}
