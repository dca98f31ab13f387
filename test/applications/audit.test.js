import { expect } from 'chai';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { AUDIENCE, enrol } from '../support/world.js';

const HEADER = 'x-fapi-interaction-id';

describe('audit events', () => {
  let bank;
  beforeEach(async () => {
    bank = await startBank({ options: { authMethods: ['private_key_jwt', 'client_secret_post'] } });
  });

  it("tell a client's whole life, without its secrets or contacts", async () => {
    const claims = { token_endpoint_auth_method: 'client_secret_post' };
    const app = await bank.onboard(claims);
    const { tpp, id } = app;
    const spare = (await app.takeToken()).body.access_token;
    await app.update(claims);
    await app.update({ scope: app.client.software_statement });
    await bank.manage(tpp, 'GET', spare, spare);
    await bank.applications.suspend(id, { operator: 'fraud desk' });
    await bank.applications.resume(id);
    await app.remove();

    const TPP = { kind: 'tpp' };
    expect(bank.events.map(({ type, actor }) => [type, actor])).to.deep.equal([
      ['registered', TPP],
      ['updated', TPP],
      ['refused', TPP],
      ['token_revoked', TPP],
      ['refused', TPP],
      ['suspended', { kind: 'bank', name: 'fraud desk' }],
      ['resumed', { kind: 'bank' }],
      ['deleted', TPP],
    ]);
    const thumbprint = tpp.keystore.keys[1]['x5t#S256'].replace('=', '');
    for (const event of bank.events) {
      expect(event).to.include({ clientId: id, softwareId: tpp.softwareId, orgId: tpp.orgId, environment: 'sandbox' });
      expect(Date.parse(event.time)).to.be.closeTo(Date.now(), 20_000);
      if (event.actor.kind === 'tpp') expect(event).to.include({ thumbprint }).and.have.property('interactionId');
    }
    expect(bank.events[2]).to.include({ call: 'update', status: 400, check: 'metadata' });
    for (const secret of [app.token, spare, app.client.client_secret, 'eyJ', '@tpp.example'])
      expect(JSON.stringify(bank.events)).to.not.include(secret);
  });

  it('name the software only once it is verified', async () => {
    const tpp = await enrol();
    await bank.register(tpp, { software_statement: await tpp.statement({ iss: 'Other' }) });
    await bank.register(tpp, { aud: 'other' });
    expect(bank.events.map(({ softwareId }) => softwareId)).to.deep.equal([undefined, tpp.softwareId]);
  });

  it('carry the interaction id that the response echoes, or a new one where it is unfit', async () => {
    const tpp = await enrol();
    for (const [sent, expected] of [
      ['93bac548-d2de', /^93bac548-d2de$/],
      ['a\tb\u0085', /^[\da-f-]{36}$/],
      ['x'.repeat(200), /^[\da-f-]{36}$/],
    ]) {
      for (const body of [await tpp.registrationRequest(AUDIENCE), 'nonsense']) {
        const response = await bank.post(tpp, body, { [HEADER]: sent });
        expect(response.headers.get(HEADER)).to.match(expected).and.equal(bank.events.at(-1).interactionId);
      }
    }
  });

  it("cannot be split into lines by a TPP's text", async () => {
    await bank.register(await enrol(), { iss: 'a\r\n{"type":"registered"}\u2028\u001b[2J' });
    expect(bank.events[0].description)
      .to.include('registered')
      .and.match(/^[ -~]+$/);
  });

  it("tell of one deletion where two cross, in the host's own adapter", async () => {
    const own = await startBank({ config: { adapter: hostAdapter() } });
    const { id } = await own.onboard();
    await Promise.all([1, 2].map(() => own.applications.delete(id)));
    expect(own.events.map(({ type }) => type)).to.deep.equal(['registered', 'deleted']);
  });

  for (const [name, onAudit] of [
    ['throws', () => expect.fail('broken')],
    ['rejects', () => Promise.reject(new Error('broken'))],
    ['hangs', () => new Promise(() => {})],
  ]) {
    it(`change nothing when the listener ${name}`, async () => {
      const own = await startBank({ options: { onAudit } });
      const app = await own.onboard();
      expectStatus(await own.post(app.tpp, 'nonsense'), 400);
      expectStatus(await app.remove(), 204);
    });
  }
});
