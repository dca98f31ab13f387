import { hash, randomBytes } from 'node:crypto';

/** `ob.<the consent's key>.<random>`. It is as long as the provider's own ids, which never have a dot. */
const GRANT_ID = /^ob\.[\w-]{24}\.[\w-]{15}$/;
const KEY_LENGTH = 24;

/** Stands for an id that is a secret, or of any length. */
export function digestOf(id: string): string {
  return hash('sha256', id, 'base64url').slice(0, KEY_LENGTH);
}

/** A grant's id holds its consent's key, so a look-up can read the grant and the record at once. */
export function newGrantId(consentId: string): string {
  return `ob.${digestOf(consentId)}.${randomBytes(11).toString('base64url')}`;
}

export function isConsentGrant(grantId: unknown): grantId is string {
  return typeof grantId === 'string' && GRANT_ID.test(grantId);
}

export function keyOfGrant(grantId: string): string {
  return grantId.slice(3, 3 + KEY_LENGTH);
}
