import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Application } from '../../src/domain/application.ts';

/** What a TPP asks the customer for. */
export interface ConsentRequest<Decided = Decision> {
  consentId: string;
  /** Show its `name`, and its `onBehalfOf` where it has one. */
  application: Application;
  /** How this sign-in ended, once `approve` or `deny` has run. Show no form then. */
  decision?: Decided;
  /**
   * Whether the consent has been approved, as in another tab. Show no form for a single payment then. A long-lived
   * consent counts only while one of its authorisations is in force.
   */
  authorised: boolean;
}

/** The customer's approval, as the bank's page passes it to `approve`. */
export interface Approval {
  /** The consent that the page showed. Carry it in the page's form. */
  consentId: string;
  /** The customer. It reaches the TPP as `sub`, so it must be opaque. */
  accountId: string;
  /** How the customer signed in: with strong customer authentication (`sca`), or without. */
  acr: 'urn:openbanking:psd2:sca' | 'urn:openbanking:psd2:ca';
  /** When the customer signed in. */
  authTime: Date;
  amr?: readonly string[];
  /** Marks the consent as authorised in the bank's systems. It runs after every check, and before the grant is saved. */
  record?: () => unknown;
}

/** How an authorisation ended. */
export interface Decision {
  /** Whether the TPP gets a code. */
  approved: boolean;
  /** Where to send the browser, either way. */
  returnTo: string;
}

/** A refresh token that a TPP already holds, from another server or from the bank's own code. */
export interface ConsentImport {
  consentId: string;
  /** The customer, as `findAccount` knows them. */
  accountId: string;
  refreshToken: string;
}

/**
 * Links the bank's consents to their tokens. It needs the option `findConsent`. `request`, `approve` and `deny` take
 * the request and response of the bank's page, and reject with the provider's `SessionNotFound` once the interaction
 * has ended.
 */
export interface Consents {
  /** Resolves to undefined for the host's own clients. It waits up to 3 seconds for an approval that is under way. */
  request(req: IncomingMessage, res: ServerResponse): Promise<ConsentRequest | undefined>;
  /**
   * A second `approve` or `deny` of one interaction changes nothing, and gives the first decision.
   *
   * @example
   * const { returnTo } = await dcr.consents.approve(req, res, { consentId, accountId, acr, authTime, record });
   */
  approve(req: IncomingMessage, res: ServerResponse, approval: Approval): Promise<Decision>;
  deny(req: IncomingMessage, res: ServerResponse): Promise<Decision>;
  /** Ends every code and token of the consent, for good, and says whether it had an authorisation. It is safe to repeat. */
  revoke(consentId: string): Promise<boolean>;
  /** As `request`, for CIBA. It rejects with `error` `'expired_token'` if the request is unknown or has expired. */
  requestBackchannel(authReqId: string): Promise<ConsentRequest<Pick<Decision, 'approved'>> | undefined>;
  /** As `approve`, for CIBA. For a request that is unknown or has expired, `approved` is false. */
  approveBackchannel(authReqId: string, approval: Approval): Promise<Pick<Decision, 'approved'>>;
  denyBackchannel(authReqId: string): Promise<Pick<Decision, 'approved'>>;
  /**
   * Makes a refresh token work for a consent, under its old value. `imported` is false if it was there already. It
   * rejects with the cause, or with `status` 503, and is safe to repeat.
   *
   * @example
   * const { imported } = await dcr.consents.import({ consentId, accountId, refreshToken });
   */
  import(token: ConsentImport): Promise<{ imported: boolean }>;
}
