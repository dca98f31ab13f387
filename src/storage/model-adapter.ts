import { hash } from 'node:crypto';
import type { Payload } from '../domain/client.ts';
import { Refusal } from '../domain/refusal.ts';
import { textOf } from '../text.ts';
import { CENTURY, epoch } from '../time.ts';
import { newRevision } from './changes.ts';
import type { Adapter, KeyValues } from './contract.ts';

/** The models that end with their grant. An interaction also names a grant, and does not. */
const GRANTED = new Set([
  'AccessToken',
  'AuthorizationCode',
  'RefreshToken',
  'DeviceCode',
  'BackchannelAuthenticationRequest',
  'PreAuthorizedCode',
]);

/**
 * The models whose id is a secret that its holder presents. A device code is one too, but the provider must get its id
 * back from the user code.
 */
export const HASHED = new Set([
  'AccessToken',
  'AuthorizationCode',
  'BackchannelAuthenticationRequest',
  'ClientCredentials',
  'InitialAccessToken',
  'PreAuthorizedCode',
  'RefreshToken',
  'RegistrationAccessToken',
]);

/** A caller chooses the `exp` of its own assertion, so a time to live can be anything. */
function wholeSeconds(expiresIn: number | undefined): number | undefined {
  return typeof expiresIn === 'number' ? Math.min(Math.max(Math.ceil(expiresIn) || 1, 1), CENTURY) : undefined;
}

/** Thrown by the `ReplayDetection` adapter for an id that it already holds. */
export class Replayed extends Refusal {
  constructor() {
    super(401, 'invalid_client', 'This JWT was used before. Make a new one, with a new jti, for each request.');
  }
}

function alreadyUsed(model: string): Refusal {
  const code = model === 'PushedAuthorizationRequest' ? 'invalid_request_uri' : 'invalid_grant';
  return new Refusal(400, code, 'It can be used once, and another request has used it.');
}

/** The part of a grant's value that a model's tokens depend on: the first word, and the model's own `<model>=<random>`. */
function epochOf(grant: string, model: string): string {
  return grant
    .split(' ')
    .filter((word, index) => index === 0 || word.startsWith(`${model}=`))
    .join(' ');
}

export function recordKey(model: string, id: string): string {
  if (HASHED.has(model)) return `${model}#${hash('sha256', String(id), 'base64url')}`;
  // oidc-provider's example adapter has `Client:`, and may share a Redis prefix with the store.
  return `${model === 'Client' ? 'HostClient' : model}:${id}`;
}

/** Whether a key is a token's or a code's. Such a key is nearly always new when it is written. */
export function isTokenKey(key: string): boolean {
  return /^\w+#/.test(key);
}

/** A token's value is also its `jti`. That is stored empty, and is filled in again from the value that was presented. */
export function withoutValue(model: string, id: string, payload: Payload): Payload {
  return HASHED.has(model) && payload.jti === id ? { ...payload, jti: '' } : payload;
}

/**
 * The adapter of one of the provider's models.
 *
 * A grant keeps no list of its tokens. Each token notes the value of its grant's key, and counts only while its own
 * model's part of that stays the same. Revoking is then one write, and no index can outlive what it points to.
 */
export function modelAdapter(store: KeyValues, model: string): Adapter {
  const keyOf = (id: string): string => recordKey(model, id);
  const grantKey = (grantId: unknown): string => `grant:${grantId}`;

  function pointers({ uid, userCode }: Payload): string[] {
    const keys = [];
    if (model === 'Session' && textOf(uid)) keys.push(`${model}.uid:${uid}`);
    if (textOf(userCode)) keys.push(`${model}.userCode:${userCode}`);
    return keys;
  }

  async function find(id: string): Promise<Payload | undefined> {
    const text = await store.get(keyOf(id));
    if (text === undefined) return undefined;
    const { grantEpoch, writeId: _writeId, ...payload }: Payload = JSON.parse(text);
    if (payload.jti === '') payload.jti = id;
    if (typeof grantEpoch !== 'string') return payload;
    const grant = await store.get(grantKey(payload.grantId));
    return grant === grantEpoch || (grant && epochOf(grant, model) === epochOf(grantEpoch, model))
      ? payload
      : undefined;
  }

  async function findBy(field: 'uid' | 'userCode', value: string): Promise<Payload | undefined> {
    const id = await store.get(`${model}.${field}:${value}`);
    const payload = id === undefined ? undefined : await find(id);
    return payload?.[field] === value ? payload : undefined;
  }

  return {
    find,
    findByUid: (uid) => findBy('uid', uid),
    findByUserCode: (userCode) => findBy('userCode', userCode),

    async upsert(id, payload, expiresIn) {
      const ttl = wholeSeconds(expiresIn);
      // The provider looks for a replay and then writes, so racing copies would all pass unless the write refuses.
      if (model === 'ReplayDetection') {
        if (!(await store.claim(keyOf(id), JSON.stringify({ writeId: newRevision(), ...payload }), ttl)))
          throw new Replayed();
        return;
      }
      const grantEpoch =
        GRANTED.has(model) && textOf(payload.grantId)
          ? await store.hold(grantKey(payload.grantId), newRevision(), ttl)
          : undefined;
      const record = withoutValue(model, id, payload);
      const writing = store.set(keyOf(id), JSON.stringify(grantEpoch ? { grantEpoch, ...record } : record), ttl);
      const pointing = pointers(payload).map((key) => store.set(key, id, ttl));
      await (pointing.length > 0 ? Promise.all([writing, ...pointing]) : writing);
    },

    // The provider reads and then consumes, so of several racing requests only one may succeed in this write.
    async consume(id) {
      const text = await store.get(keyOf(id));
      const record: Payload = JSON.parse(text ?? '{}');
      const consumed = JSON.stringify({ ...record, consumed: epoch(), writeId: newRevision() });
      if (text === undefined || record.consumed || !(await store.swap(keyOf(id), text, consumed)))
        throw alreadyUsed(model);
    },

    async destroy(id) {
      const text = await store.get(keyOf(id));
      if (text === undefined) return;
      // A session keeps its uid when it gets a new id, so the pointer may already belong to its successor.
      await Promise.all([
        store.delete(keyOf(id)),
        ...pointers(JSON.parse(text)).map((key) => store.swap(key, id, undefined)),
      ]);
    },

    async revokeByGrantId(grantId) {
      if (!GRANTED.has(model)) return;
      const key = grantKey(grantId);
      const first = await store.get(key);
      if (first === undefined) return;
      // The provider revokes all models at once. If another call has revoked this one meanwhile, that will do.
      for (let grant: string | undefined = first; grant && epochOf(grant, model) === epochOf(first, model); ) {
        const others = grant.split(' ').filter((word) => !word.startsWith(`${model}=`));
        if (await store.swap(key, grant, [...others, `${model}=${newRevision()}`].join(' '))) return;
        grant = await store.get(key);
      }
    },
  };
}
