import { isConsentGrant } from '../../src/consents/ids.ts';
import { isStoredTpp } from '../../src/domain/client.ts';
import { predates } from '../../src/registration/management.ts';
import type { Adapter } from '../../src/storage/contract.ts';
import { currentContext, type Installation, type Overrides, readClient } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { sparesTokens } from './ending.ts';

import {
  accessTokenRule,
  CODE_KEPT_FOR,
  codeRule,
  grantRule,
  judge,
  type Rule,
  refreshTokenRule,
  storedIdOf,
} from './validity.ts';

// The plugin's overrides of the adapters for tokens, codes and grants.

function judged(
  installation: Installation,
  adapter: Adapter,
  rule: Rule,
  keptFor = 0,
): Pick<Adapter, 'find' | 'findByUserCode' | 'upsert' | 'revokeByGrantId'> {
  return {
    find: async (id) => judge(installation, await adapter.find(id), rule),
    findByUserCode: async (userCode) => judge(installation, await adapter.findByUserCode(userCode), rule),
    async upsert(id, record, expiresIn) {
      const clientId = storedIdOf(installation, record);
      const reading = clientId ? readClient(installation, currentContext(installation), clientId) : undefined;
      const stored = await reading?.catch(() => undefined);
      if (!isStoredTpp(stored)) return adapter.upsert(id, record, expiresIn);
      const clientIssuedAt = predates(record, stored.payload) && stored.payload.client_id_issued_at;
      return adapter.upsert(
        id,
        clientIssuedAt ? { ...record, clientIssuedAt } : record,
        expiresIn && expiresIn + keptFor,
      );
    },
    async revokeByGrantId(grantId) {
      if (!(await sparesTokens(installation, grantId))) await adapter.revokeByGrantId(grantId);
    },
  };
}

export const accessTokens: Overrides = (installation, adapter) => judged(installation, adapter, accessTokenRule);

export const codes: Overrides = (installation, adapter) => judged(installation, adapter, codeRule, CODE_KEPT_FOR);

export const grants: Overrides = (installation, adapter) => {
  const { consents } = installation;
  const records = judged(installation, adapter, grantRule);
  return {
    ...records,
    async find(id) {
      if (!isConsentGrant(id)) return records.find(id);
      const [grant, isListed] = await Promise.all([records.find(id), consents.lists(id)]);
      return isListed ? grant : undefined;
    },
    // The provider destroys a grant when a code is used twice or a refresh token is revoked. It must not come back.
    async destroy(id) {
      if (isConsentGrant(id)) await consents.end(id);
      await adapter.destroy(id);
    },
  };
};

export const refreshTokens: Overrides = (installation, adapter) => {
  const records = judged(installation, adapter, refreshTokenRule);
  return {
    ...records,
    // The provider copies the narrowed scope to a new refresh token, which would then lose the rest for good.
    upsert(id, payload, expiresIn) {
      const { narrowed } = stateOf(currentContext(installation));
      const isCopy = narrowed && narrowed.grantId === payload.grantId && narrowed.to === (payload.scope ?? '');
      return records.upsert(id, isCopy ? { ...payload, scope: narrowed.from } : payload, expiresIn);
    },
    // The provider destroys a revoked token before its grant. After a 503 in between, a retry would find no token.
    async destroy(id) {
      const { route, refreshToken } = currentContext(installation)?.oidc ?? {};
      const grantId = route === 'revocation' && refreshToken?.grantId;
      if (isConsentGrant(grantId)) await installation.consents.end(grantId);
      await adapter.destroy(id);
    },
  };
};
