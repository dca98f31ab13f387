import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { enrol } from '../support/world.js';

describe("the throwaway directory's certificates", () => {
  let bank;
  before(async () => {
    bank = await startBank({ options: { keystore: { ttl: 1 }, revocationTtl: 1 } });
  });

  it('can end soon, and a renewed one then serves the same client', async () => {
    const tpp = await enrol();
    const expiresAt = new Date((Math.floor(Date.now() / 1000) + 120) * 1000);
    const app = await bank.onboard(byTls, await tpp.withCertificate({ expiresAt }));
    await bank.dcr.close();
    expect((await bank.applications.get(app.id)).certificate.expiresAt).to.deep.equal(expiresAt);
    travel(180);
    expectRefusal(await app.takeToken(), 401, 'invalid_client', 'expired');
    expectStatus(await bank.token(await app.tpp.withCertificate(), app.client), 200);
  });

  it('can have ended long ago, and not on a date that is none', async () => {
    const tpp = await enrol();
    const ended = await tpp.withCertificate({ expiresAt: new Date(Date.now() - 30 * 86_400_000) });
    expectRefusal(await bank.register(ended), 401, 'invalid_client', 'expired');
    for (const expiresAt of [60, new Date('soon')])
      expect((await rejection(tpp.withCertificate({ expiresAt }))).message).to.include('valid Date');
  });

  it('can be revoked, each by itself', async () => {
    const first = await enrol();
    const [second, third] = [await first.withCertificate(), await first.withCertificate()];
    const { client } = await bank.onboard({}, second);
    for (const tpp of [first, second]) tpp.revokeCertificate();
    travel(600);
    expectRefusal(await bank.token(first, client), 401, 'invalid_client', 'not listed');
    expectRefusal(await bank.token(second, client), 401, 'invalid_client', 'revoked');
    expectStatus(await bank.token(third, client), 200);
  });
});
