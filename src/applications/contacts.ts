import { statementClaims, type Tpp } from '../domain/client.ts';
import { isObject, type JsonObject, textOf } from '../text.ts';
import type { Contact } from './api.ts';

/** The directory often puts a contact's type in its `name`, and sometimes only there. */
function readContact(given: JsonObject): Contact & { type: string } {
  const name = textOf(given.name);
  const isType = /^(?:technical|business)$/i.test(name ?? '');
  const named = ['Technical', 'Business'].find((each) => name?.toLowerCase().includes(each.toLowerCase()));
  const type = textOf(given.type) ?? named ?? 'Other';
  return { type, name: isType ? undefined : name, email: textOf(given.email), phone: textOf(given.phone) };
}

/** Where the statement has no technical contact, any other is better than none. Each of those keeps its `type`. */
export function technicalContacts(client: Tpp): Contact[] {
  const all = [statementClaims(client).org_contacts].flat().filter(isObject).map(readContact);
  const usable = all.filter(({ name, email, phone }) => name ?? email ?? phone);
  const technical = usable.filter(({ type }) => /technical/i.test(type));
  return technical.length > 0 ? technical.map(({ type: _technical, ...contact }) => contact) : usable;
}
