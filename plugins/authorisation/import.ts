import type Provider from 'oidc-provider';
import type { Client, RefreshToken } from 'oidc-provider';
import { digestOf, isConsentGrant, keyOfGrant } from '../../src/consents/ids.ts';
import { finishImport, hasImported, ImportRefused, startImport, TOKEN_ENDED } from '../../src/consents/imports.ts';
import { type Authorisation, belongsToAnother, type Terms } from '../../src/consents/record.ts';
import type { Payload } from '../../src/domain/client.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import { listOf, shown, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import type { Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { noteMove } from '../tokens/ending.ts';
import type { CheckedImport } from './arguments.ts';
import { requireAccount } from './customer.ts';
import { askBank, type FoundConsent, hasExpired } from './find-consent.ts';
import { saveGrant } from './grant.ts';
import { contextFor } from './journey.ts';

const ANOTHERS = "the refresh token is another consent's, client's or customer's";
/** Seconds for which a token is held for one consent, while its import may still be under way. */
const HELD_FOR = 600;

type ImportedConsent = FoundConsent & Terms;

async function requireLongLived(
  { settings }: Installation,
  { consentId, accountId }: CheckedImport,
): Promise<ImportedConsent> {
  const consent = await askBank(settings, consentId, 'refresh');
  if (!consent) throw new ImportRefused("findConsent gives no consent of exactly that id for use: 'refresh'");
  if (hasExpired(consent)) throw new ImportRefused('it has expired');
  if (!consent.longLived) throw new ImportRefused('it is not longLived');
  if (belongsToAnother(consent, accountId)) throw new ImportRefused('findConsent gives another customer');
  return { ...consent, accountId };
}

async function requireTpp({ Client }: Provider, { clientId, scope }: ImportedConsent): Promise<Client> {
  const client = await Client.find(clientId);
  const refused = (fault: string): Error => new ImportRefused(`its client ${shown(clientId)} ${fault}`);
  if (!client || !isTppClient(client)) throw refused('is not a TPP here. Import the clients first');
  if (!client.grantTypeAllowed('refresh_token')) throw refused('does not have the grant type refresh_token');
  const missing = scope.find((name) => !words(client.scope ?? '').includes(name));
  if (missing) throw refused(`does not have the scope ${shown(missing)}`);
  return client;
}

/** A token that this provider issued outside consents must be the same customer's, and must still work. */
async function requireMovable({ adapters }: Installation, token: Payload, consent: ImportedConsent): Promise<void> {
  if (token.clientId !== consent.clientId || token.accountId !== consent.accountId || isConsentGrant(token.grantId))
    throw new ImportRefused(ANOTHERS);
  if (token.consumed) throw new ImportRefused('the refresh token has been used, and replaced by another');
  const grant = await adapters('Grant').find(String(token.grantId));
  if (!grant || [token, grant].some(({ exp }) => Number(exp) <= epoch())) throw new ImportRefused(TOKEN_ENDED);
  const missing = consent.scope.find((name) => !words(String(token.scope)).includes(name));
  if (missing) throw new ImportRefused(`the refresh token does not have the scope ${shown(missing)}`);
}

/** A moved token keeps what it says of the sign-in, and any binding to a key. */
function tokenFor(
  { RefreshToken }: Provider,
  client: Client,
  { accountId, scope }: ImportedConsent,
  { grantId, endsAt }: Authorisation,
  old: Payload | undefined,
): RefreshToken {
  const { sessionUid: _uid, expiresWithSession: _expires, ...kept } = old ?? {};
  const scopes = [...new Set(['openid', ...scope])].join(' ');
  const token = new RefreshToken({ gty: 'authorization_code', ...kept, client, accountId, grantId, scope: scopes });
  return Object.assign(token, { exp: endsAt });
}

async function importToken(installation: Installation, provider: Provider, given: CheckedImport): Promise<boolean> {
  const { consents, adapters, config, store } = installation;
  const { consentId, accountId, refreshToken } = given;
  const [key, by] = [digestOf(consentId), digestOf(refreshToken)];
  const [record, old] = await Promise.all([consents.read(consentId), adapters('RefreshToken').find(refreshToken)]);
  const isOwn = isConsentGrant(old?.grantId) && keyOfGrant(old.grantId) === key;
  if (hasImported(record, accountId, by, isOwn)) return false;

  const consent = await requireLongLived(installation, given);
  const client = await requireTpp(provider, consent);
  const ctx = contextFor(provider, client, {});
  await requireAccount(installation, ctx, accountId);
  if (old && !isOwn) await requireMovable(installation, old, consent);
  // Two imports of one token at once would each miss the other's in the adapter.
  if ((await store.values.hold(`import:${by}`, key, HELD_FOR)) !== key) throw new ImportRefused(ANOTHERS);
  const resource = old ? old.resource : await config.features?.resourceIndicators?.defaultResource?.(ctx, client);

  // The record comes first, so that a token which is moved works at every moment.
  const authorisation = await startImport(consents, consentId, consent, by, old ? 'own' : 'foreign');
  if (!authorisation) return false;
  if (!isOwn) {
    if (old) await noteMove(installation, String(old.grantId), authorisation.endsAt);
    await saveGrant(provider, consent, authorisation, listOf([resource].flat()));
    const token = tokenFor(provider, client, consent, authorisation, old);
    await Object.assign(token, { jti: refreshToken, resource }).save();
  }
  return finishImport(consents, consentId, by);
}

/** `consents.import`. No message holds the token. */
export function importConsent(installation: Installation, provider: Provider, given: CheckedImport): Promise<boolean> {
  return importToken(installation, provider, given).catch((fault) => {
    if (!(fault instanceof ImportRefused || fault instanceof Refusal))
      throw unavailable('The bank could not finish the import', fault);
    if (fault instanceof Refusal && fault.status >= 500) throw fault;
    const cause = fault instanceof Refusal ? fault.error_description : fault.message;
    throw new Error(`The consent ${shown(given.consentId)} was not imported: ${cause}`);
  });
}
