import { type Origin, subjectOf } from '../../src/domain/audit.ts';
import { isStoredTpp, MARKER, type Tpp } from '../../src/domain/client.ts';
import { invalidMetadata, Refusal } from '../../src/domain/refusal.ts';
import { commit } from '../../src/registration/commit.ts';
import { deleteClient } from '../../src/registration/deletion.ts';
import { rewrite } from '../../src/storage/changes.ts';
import { currentContext, type Overrides, readClient } from '../installation/installation.ts';
import { type RequestState, stateOf } from '../installation/request-state.ts';

/** Runs a write of a client. Keeps its refusal for the answer, and makes the request read its clients again. */
async function writeInRequest(state: RequestState, write: () => Promise<unknown>): Promise<void> {
  try {
    await write();
  } catch (error) {
    if (error instanceof Refusal) state.refusal = error;
    throw error;
  } finally {
    state.clients.clear();
  }
}

/** A change outside the four registration calls comes from the host's own code. */
function originOf({ origin }: RequestState): Origin {
  return origin ?? { actor: { kind: 'bank' } };
}

export const clientWrites: Overrides = (installation, adapter) => ({
  upsert(id, payload, expiresIn) {
    const ctx = currentContext(installation);
    const state = stateOf(ctx);
    return writeInRequest(state, async () => {
      const { admission } = state;
      if (admission && !state.committed) {
        state.committed = await commit(installation, admission, id, payload, originOf(state));
        return;
      }
      const stored = await installation.clients.find(id);
      if (!isStoredTpp(stored)) return adapter.upsert(id, payload, expiresIn);
      if (ctx?.oidc.route === 'client_update' && !admission)
        throw invalidMetadata('The update did not pass the Open Banking checks.');

      // The host's own code is changing a TPP's client. The fields that make it a TPP's are kept.
      const { jwks: _inline, ...changed } = payload;
      const kept = (current: Tpp): Tpp => {
        const { client_id, client_id_issued_at, jwks_uri, software_id, software_statement, [MARKER]: marker } = current;
        const scope = String(changed.scope || current.scope);
        return {
          ...changed,
          client_id,
          client_id_issued_at,
          jwks_uri,
          software_id,
          software_statement,
          scope,
          [MARKER]: marker,
        };
      };
      const what = { type: 'updated', ...originOf(state), ...subjectOf(stored.payload) } as const;
      const { outcome } = await rewrite(installation, stored.payload, kept, what);
      if (outcome !== 'written')
        throw new Error(`oidc-provider-obie-dcr: the client was not changed, as it is ${outcome}`);
    });
  },

  destroy(id) {
    const ctx = currentContext(installation);
    const state = stateOf(ctx);
    return writeInRequest(state, async () => {
      const stored = await readClient(installation, ctx, id);
      installation.builtClients.forget(id);
      return isStoredTpp(stored) ? deleteClient(installation, stored, originOf(state)) : adapter.destroy(id);
    });
  },
});
