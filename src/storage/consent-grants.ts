import { hash, randomBytes } from 'node:crypto';
import type { Payload } from '../domain/client.ts';
import { textOf } from '../text.ts';
import { epoch } from '../time.ts';
import type { AdapterFactory } from './contract.ts';

/** `<the consent's key>.<generation>`. It is as long as the provider's own ids, which never have a dot. */
const GRANT_ID = /^ob\.[\w-]{24}\.[\w-]{15}$/;
const KEY_LENGTH = 27;
const FIRST_GENERATION = '0'.repeat(15);
/** Longer than any token of an earlier generation can live, and small enough for a host's 32-bit column. */
const GENERATION_TTL = 50 * 365 * 86_400;

export function isConsentGrant(grantId: unknown): grantId is string {
  return typeof grantId === 'string' && GRANT_ID.test(grantId);
}

/**
 * The grants of consents, in the provider's `Grant` adapter. A grant's id follows from its consent's, so there is no index.
 *
 * A token counts whenever a grant with its id is found, and no adapter can delete tokens that are still being written.
 * So the id also has a generation, which changes when the grant ends. That one write ends the grant for good: a grant of
 * an earlier generation is never found, even if an `approve` that was in flight saves it afterwards.
 */
export class ConsentGrants {
  readonly #adapters: AdapterFactory;

  constructor(adapters: AdapterFactory) {
    this.#adapters = adapters;
  }

  async #current(key: string): Promise<string> {
    const record = await this.#adapters('Grant').find(key);
    const generation = record ? textOf(record.generation) : FIRST_GENERATION;
    if (!generation) throw new Error("the provider's Grant adapter must keep every field, and it dropped generation");
    return `${key}.${generation}`;
  }

  /** The id that the consent's grant has now, or would get. */
  idOf(consentId: string): Promise<string> {
    return this.#current(`ob.${hash('sha256', consentId, 'base64url')}`.slice(0, KEY_LENGTH));
  }

  async isCurrent(grantId: string): Promise<boolean> {
    return (await this.#current(grantId.slice(0, KEY_LENGTH))) === grantId;
  }

  /** The grant, unless it has ended or expired. */
  async find(grantId: string): Promise<Payload | undefined> {
    const [grant, isCurrent] = await Promise.all([this.#adapters('Grant').find(grantId), this.isCurrent(grantId)]);
    return grant && isCurrent && Number(grant.exp) > epoch() ? grant : undefined;
  }

  /** Ends the grant, also where it has not been saved yet. */
  async end(grantId: string): Promise<void> {
    const grants = this.#adapters('Grant');
    if (await this.isCurrent(grantId)) {
      const [jti, iat] = [grantId.slice(0, KEY_LENGTH), epoch()];
      const generation = randomBytes(11).toString('base64url');
      await grants.upsert(jti, { kind: 'Grant', jti, iat, exp: iat + GENERATION_TTL, generation }, GENERATION_TTL);
    }
    await grants.destroy(grantId);
  }
}
