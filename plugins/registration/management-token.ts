import { epoch } from '../../src/time.ts';
import { currentContext, type Overrides } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { findEarlierToken } from './earlier-clients.ts';

/**
 * The provider's management routes accept only a registration access token. For a call that the plugin has authorised,
 * this adapter makes one up.
 */
export const registrationTokens: Overrides = (installation, adapter) => ({
  async find(id) {
    const ctx = currentContext(installation);
    const { bearer } = stateOf(ctx);
    if (bearer && id === installation.secret) {
      return {
        kind: 'RegistrationAccessToken',
        jti: 'verified',
        clientId: bearer.stored.payload.client_id,
        iat: epoch(),
      };
    }
    return findEarlierToken(installation, ctx, id);
  },
  async destroy(id) {
    if (!stateOf(currentContext(installation)).bearer) await adapter.destroy(id);
  },
});
