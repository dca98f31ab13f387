import type { Consent as Authorisable } from '../../../plugins/index.ts';

export const CUSTOMER = { id: 'customer-1', passcode: 'sandbox' };

/** The customer's accounts. */
export const ACCOUNTS = [
  { AccountId: '1001', Currency: 'GBP', AccountType: 'Personal', AccountSubType: 'CurrentAccount', Nickname: 'Bills' },
  { AccountId: '1002', Currency: 'GBP', AccountType: 'Personal', AccountSubType: 'Savings', Nickname: 'Rainy day' },
  { AccountId: '1003', Currency: 'GBP', AccountType: 'Personal', AccountSubType: 'CreditCard', Nickname: 'Travel' },
];

/** Open Banking's two levels of customer authentication, the stronger first. */
export const ACRS = ['urn:openbanking:psd2:sca', 'urn:openbanking:psd2:ca'] as const;

/** An account-access consent, which Open Banking also calls an intent. */
export interface Consent {
  readonly id: string;
  readonly clientId: string;
  status: 'AwaitingAuthorisation' | 'Authorised' | 'Rejected' | 'Revoked';
  /** The customer, and the accounts that they chose. */
  approved?: { customerId: string; accountIds: string[] };
}

/** Consents by id. A real bank keeps them in its own systems. */
export type Consents = Map<string, Consent>;

/** The option `findConsent`. A sandbox consent never expires, and can be authorised again until rejected or revoked. */
export function authorisable(consents: Consents, id: string): Authorisable | undefined {
  const consent = consents.get(id);
  if (consent?.status !== 'AwaitingAuthorisation' && consent?.status !== 'Authorised') return undefined;
  const { clientId, approved } = consent;
  return { id, clientId, scope: 'accounts', longLived: true, accountId: approved?.customerId };
}
