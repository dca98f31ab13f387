import { statementClaims, type Tpp } from '../domain/client.ts';
import { isObject, textOf } from '../text.ts';
import type { Contact } from './api.ts';

/** A contact with no `type` is judged by its `name`, where the directory often puts the type. */
export function technicalContacts(client: Tpp): Contact[] {
  const contacts = [statementClaims(client).org_contacts].flat().filter(isObject);
  return contacts
    .filter(({ type, name }) => /technical/i.test(textOf(type) ?? textOf(name) ?? ''))
    .map(({ name, email, phone }) => ({
      name: /^technical$/i.test(textOf(name) ?? '') ? undefined : textOf(name),
      email: textOf(email),
      phone: textOf(phone),
    }));
}
