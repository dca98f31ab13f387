import { checkApproval } from '../checks/approval.ts';
import { parseBody } from '../checks/body.ts';
import type { Checklist } from '../checks/checklist.ts';
import { checkClaims } from '../checks/claims.ts';
import { checkIssuer } from '../checks/issuer.ts';
import { checkLicence } from '../checks/licence.ts';
import { verifyListing } from '../checks/listing.ts';
import { withKeystoreForSubject } from '../checks/metadata/authentication.ts';
import { readMetadata } from '../checks/metadata/metadata.ts';
import type { Offer } from '../checks/offer/offer.ts';
import { checkPolicy } from '../checks/policy.ts';
import { jtiToUse } from '../checks/replay.ts';
import type { CheckSettings } from '../checks/settings.ts';
import { verifySignature } from '../checks/signature.ts';
import { type Statement, verifyStatement } from '../checks/statement.ts';
import type { Tpp } from '../domain/client.ts';
import { invalidStatement } from '../domain/refusal.ts';
import type { Once } from '../storage/contract.ts';
import type { JsonObject } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import type { Trust } from '../trust/trust.ts';
import { checkUpdate } from './update-rules.ts';

/** What a bank judges requests by. */
export interface Criteria {
  readonly settings: CheckSettings;
  readonly trust: Trust;
  readonly offer: Offer;
  /** The configured audiences and the provider's issuer. */
  readonly audiences: readonly string[];
}

interface Call {
  /** The transport certificate, which has passed check 1 (`checks/certificate.ts`). */
  readonly certificate: Certificate;
  readonly body: () => Promise<Uint8Array>;
  /** The client, for an update. */
  readonly existing?: Tpp;
  readonly now: number;
}

/**
 * A request that passed the checks. The store can still refuse it: for a suspension, the limit or a replay
 * (`commit.ts`).
 */
export interface Admission {
  readonly statement: Statement;
  readonly metadata: JsonObject;
  readonly signed: boolean;
  readonly once: Once | undefined;
  readonly existing: Tpp | undefined;
}

/** What happens to a registration or an update: checks 2 to 10, for the endpoint and for `explain` alike. */
export async function admit(
  criteria: Criteria,
  { certificate, body, existing, now }: Call,
  checklist: Checklist,
): Promise<Admission> {
  const { settings, trust, offer, audiences } = criteria;

  const request = await checklist.run('body', async () => parseBody(await body(), settings.plainJson));
  const claimed = checklist.run('issuer', () => checkIssuer(request, settings));
  const statement = await checklist.run('statement', () => verifyStatement(claimed, settings, trust.keystores, now));
  checklist.statement = statement;
  if (existing) checkUpdate(existing, request, statement);
  const roleScopes = checklist.run('approval', () => checkApproval(statement, certificate, settings));

  const { jws, claims } = request;
  const keystore = await checklist.run('listing', () =>
    verifyListing(trust, statement.keystore, certificate, jws?.header.kid ? [jws] : [], invalidStatement),
  );
  // Plain JSON has no signature or claims to check: the listed certificate is its proof of possession.
  if (jws) await checklist.run('signature', () => verifySignature(jws, keystore, settings));
  if (jws) checklist.run('claims', () => checkClaims(claims, statement, audiences, now));

  const submission = { jws, claims, settings, offer, statement, certificate, keystore, roleScopes, existing };
  const asked = await checklist.run('metadata', async () =>
    readMetadata(await withKeystoreForSubject(trust.keystores, submission)),
  );
  const metadata = await checklist.run('policy', async () => {
    const licensed = await checkLicence(trust, submission, asked);
    await checkPolicy(submission, licensed);
    return licensed;
  });
  return { statement, metadata, signed: jws !== undefined, once: jws && jtiToUse(claims, statement, now), existing };
}
