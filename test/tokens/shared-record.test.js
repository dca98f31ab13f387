import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { edit, put } from '../support/records.js';

describe("a client's record, which requests share while its text is the same,", () => {
  it('gives way to a change that keeps its revision and its length', async () => {
    const adapter = memoryAdapter();
    const bank = await startBank({ config: { adapter } });
    const app = await bank.onboard({ scope: 'openid accounts' });
    expectStatus(await app.takeToken({ scope: 'accounts' }), 200);
    const { revision } = (await ownStore(adapter).registry.find(app.id)).payload.obie_dcr;
    await edit(adapter, app.id, { scope: 'openid payments' });
    const { payload } = await ownStore(adapter).registry.find(app.id);
    await put(ownStore(adapter).registry, { ...payload, obie_dcr: { ...payload.obie_dcr, revision } });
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

  it("reaches the host's validator as a copy, where a newer record has taken its place since it was read", async () => {
    const adapter = memoryAdapter();
    const validator = (_ctx, _key, _value, { redirect_uris: uris }) => {
      if (uris.length > 0) uris[0] = uris[0].trim();
    };
    const bank = await startBank({ config: { adapter, extraClientMetadata: { properties: ['x'], validator } } });
    const app = await bank.onboard();
    const { registry } = ownStore(adapter);
    registry.find = async (...args) => {
      delete registry.find;
      const read = await registry.find(...args);
      await edit(adapter, app.id, { client_name: 'Newer' });
      expectStatus(await app.takeToken(), 200);
      return read;
    };
    expectStatus(await app.takeToken(), 200);
  });

  it('is frozen all the way down', async () => {
    const adapter = memoryAdapter();
    const app = await (await startBank({ config: { adapter } })).onboard();
    const { registry } = ownStore(adapter);
    const [find, found] = [registry.find.bind(registry), []];
    registry.find = (...args) => {
      found.push(find(...args));
      return found.at(-1);
    };
    for (const _ of [1, 2]) expectStatus(await app.takeToken(), 200);
    const [first, last] = await Promise.all([found[0], found.at(-1)]);
    expect(last.payload).to.equal(first.payload);
    for (const part of [last.payload, last.payload.redirect_uris, last.payload.obie_dcr]) expect(part).to.be.frozen;
  });
});
