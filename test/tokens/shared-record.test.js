import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';

describe("a client's record, which requests share while its text is the same,", () => {
  it('gives way to a change that keeps its revision and its length', async () => {
    const adapter = memoryAdapter();
    const bank = await startBank({ config: { adapter } });
    const app = await bank.onboard({ scope: 'openid accounts' });
    expectStatus(await app.takeToken({ scope: 'accounts' }), 200);
    await adapter('Client').upsert(app.id, { ...(await adapter('Client').find(app.id)), scope: 'openid payments' });
    expectRefusal(await app.takeToken({ scope: 'accounts' }), 400, 'invalid_scope');
    expectStatus(await app.takeToken({ scope: 'payments' }), 200);
  });

  it('reaches the host only as a copy that it may change', async () => {
    const beforeDelete = ({ metadata }) => {
      metadata.redirect_uris.length = 0;
      seen.push(metadata.redirect_uris);
      throw new Error('not now');
    };
    const seen = [];
    const bank = await startBank({ options: { beforeDelete } });
    const app = await bank.onboard();
    expectStatus(await app.takeToken(), 200);
    const { adapter } = bank.provider.Client;
    const before = structuredClone(await adapter.find(app.id));

    (await adapter.find(app.id)).redirect_uris.push('https://other.example/');
    expectStatus(await app.remove(), 503);
    expect(seen).to.deep.equal([[]]);
    expect(await adapter.find(app.id)).to.deep.equal(before);
  });
});
