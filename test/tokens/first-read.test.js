import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { edit } from '../support/records.js';

describe("a client's record, in the first request that reads it,", () => {
  it('reaches a hook as a copy, so later requests do not see what the hook did to it', async () => {
    const [adapter, stray] = [memoryAdapter(), 'https://other.example/'];
    async function extraTokenClaims(ctx, { clientId }) {
      (await ctx.oidc.provider.Client.adapter.find(clientId)).redirect_uris.push(stray);
    }
    const bank = await startBank({ config: { adapter, extraTokenClaims } });
    const app = await bank.onboard();
    await edit(adapter, app.id, { client_name: 'Renamed' });
    expectStatus(await app.takeToken(), 200);
    expect((await bank.provider.Client.find(app.id)).redirectUris).not.to.include(stray);
  });
});
