import { expect } from 'chai';
import { hostAdapter } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import {
  approvalOf,
  CIBA,
  EXPIRY,
  expectEnded,
  naming,
  never,
  PAYMENT,
  POLLING,
  SCA,
  startConsentBank,
} from '../support/consents.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { claimsOf, directory } from '../support/world.js';

const PING = 'https://tpp.example/ping';
const OWN = { ...RESOURCE_SERVER, client_id: 'till', grant_types: [CIBA], backchannel_token_delivery_mode: 'poll' };

describe("a TPP's backchannel request", () => {
  let bank, app, consents, id, triggered, onTrigger, pings, pingStatus;
  before(async () => {
    async function triggerAuthenticationDevice(_ctx, request) {
      triggered.push(request);
      await onTrigger?.(request);
    }
    async function fetch(url, init) {
      if (url !== PING) return directory.fetch(url, init);
      pings.push(JSON.parse(init.body).auth_req_id);
      return new Response(null, { status: pingStatus });
    }
    const features = { ciba: { ...CIBA_FEATURE, triggerAuthenticationDevice } };
    bank = await startConsentBank({
      options: { version: '3.3' },
      config: { adapter: hostAdapter(), clients: [RESOURCE_SERVER, OWN], features, fetch },
    });
    app = await bank.onboard(POLLING);
    ({ consents } = bank.dcr);
  });
  beforeEach(() => {
    [id, triggered, onTrigger, pings, pingStatus] = [bank.consent(app), [], undefined, [], 204];
    bank.errors.length = 0;
  });
  const open = async (consentId = id, claims, client = app) =>
    expectStatus(await bank.backchannel(client, consentId, claims), 200).auth_req_id;
  const approve = async (authReqId, given) =>
    (await consents.approveBackchannel(authReqId, approvalOf(id, given))).approved;

  it("gives the consent's tokens and no other scope, once the bank approves, until revoke", async () => {
    const authReqId = await open(id, {
      scope: 'openid accounts payments',
      acr_values: SCA,
      claims: naming('aac-other'),
    });
    expect(triggered[0].claims).to.deep.equal({ id_token: { acr: { values: [SCA] } } });
    const asked = await consents.requestBackchannel(authReqId);
    expect([asked.consentId, asked.application.clientId]).to.deep.equal([id, app.id]);
    expect(asked).to.include({ authorised: false }).and.not.have.property('decision');
    expectRefusal(await bank.poll(app, authReqId), 400, 'authorization_pending');

    let records = 0;
    expect(await approve(authReqId, { record: () => records++, authTime: new Date(1e12) })).to.equal(true);
    expect(await consents.requestBackchannel(authReqId)).to.deep.include({
      authorised: true,
      decision: { approved: true },
    });
    const tokens = expectStatus(await bank.poll(app, authReqId), 200);
    expect([records, tokens.scope]).to.deep.equal([1, 'openid accounts']);
    expect(claimsOf(tokens.id_token)).to.include({ openbanking_intent_id: id, acr: SCA }).and.have.property(EXPIRY);
    expect(await bank.introspect(tokens.access_token)).to.include({ openbanking_intent_id: id, sub: 'customer' });
    expect(await bank.provider.RefreshToken.find(tokens.refresh_token)).to.include({
      scope: 'openid accounts',
      authTime: 1e9,
    });
    expectStatus(await bank.refresh(app, tokens.refresh_token), 200);

    const waiting = await open(undefined, { 'openbanking-intent-id': undefined, openbanking_intent_id: id });
    await approve(waiting);
    expect(await bank.revoke(id)).to.equal(true);
    await expectEnded(bank, app, [tokens]);
    expectRefusal(await bank.poll(app, waiting), 400, 'invalid_grant', 'consent has ended');
  });

  it("disturbs no customer without a consent of this client's, in a short-lived request", async () => {
    for (const [consentId, claims, says] of [
      [undefined, {}, 'openbanking-intent-id must be'],
      [7, {}, 'openbanking-intent-id must be'],
      ['aac-unknown', { login_hint: '' }, 'no consent of this client'],
      [bank.consent({ id: 'other' }), {}, 'no consent of this client'],
      [bank.consent(app, { expiresAt: new Date(0) }), {}, 'expired'],
      [id, { scope: 'openid payments' }, "'accounts'"],
      [id, { openbanking_intent_id: bank.consent(app) }, 'different consents'],
      [id, { exp: now() + 7200 }, 'exp'],
    ])
      expectRefusal(await bank.backchannel(app, consentId, claims), 400, 'invalid_request', says);
    const unsigned = { scope: 'openid accounts', login_hint: 'customer', openbanking_intent_id: id };
    expectRefusal(await bank.form(app.tpp, app.client, '/backchannel', unsigned), 400, 'invalid_request');
    expectRefusal(await bank.backchannel(app, bank.consent(app, { scope: ' ' })), 503, 'temporarily_unavailable');
    expect(triggered).to.deep.equal([]);
  });

  it("disturbs no other customer than the consent's, nor anyone for a payment that is approved", async () => {
    const [named, payment] = [bank.consent(app, { accountId: 'another' }), bank.consent(app, PAYMENT)];
    await bank.tokens(app, id, { approval: { accountId: 'another' } });
    await bank.tokens(app, payment);
    const saved = () =>
      new bank.provider.BackchannelAuthenticationRequest.adapter.constructor('BackchannelAuthenticationRequest').all()
        .length;
    const before = saved();
    for (const each of [named, id])
      expectRefusal(await bank.backchannel(app, each), 400, 'access_denied', 'another customer');
    expectRefusal(await bank.backchannel(app, payment), 400, 'access_denied', 'already been approved');
    expect([triggered, saved()]).to.deep.equal([[], before]);
  });

  it('is checked again before record', async () => {
    const FAULTS = [
      [() => ({ accountId: 'another' }), 'another customer'],
      [() => ({ consentId: bank.consent(app) }), 'another consent'],
      [() => void Object.assign(bank.consents.get(id), { accountId: 'another' }), 'another customer'],
      [() => void bank.consents.delete(id), 'no consent'],
      [async () => void (await bank.tokens(app, id, { approval: { accountId: 'another' } })), 'another customer'],
    ];
    for (const [cause, says] of FAULTS) {
      id = bank.consent(app);
      const authReqId = await open();
      expect(await approve(authReqId, { ...never, ...(await cause()) })).to.equal(false);
      expectRefusal(await bank.poll(app, authReqId), 400, 'access_denied', says);
    }
    id = bank.consent(app);
    const stale = await open(id, { max_age: 60 });
    expect(await approve(stale, { ...never, authTime: new Date(0) })).to.equal(false);
    expectRefusal(await bank.poll(app, stale), 400, 'login_required');
  });

  it('is the only open one of its consent, until it is decided, expires or cannot reach the device', async () => {
    const expectTaken = async () =>
      expectRefusal(await bank.backchannel(app, id), 400, 'invalid_request', 'still open');
    const answers = await Promise.all([1, 2, 3].map(() => bank.backchannel(app, id)));
    expect([answers.map(({ status }) => status).sort(), triggered.length]).to.deep.equal([[200, 400, 400], 1]);
    await bank.tokens(app, id);
    await expectTaken();
    await consents.denyBackchannel(triggered[0].jti);
    await approve(await open());
    await open(id, { requested_expiry: 30 });
    await expectTaken();
    travel(31);
    onTrigger = () => Promise.reject(new Error('no route to the phone'));
    expectStatus(await bank.backchannel(app, id), 500);
    onTrigger = undefined;
    await open();
  });

  it('is decided once, also from inside the trigger', async () => {
    const denied = await open();
    expect(await consents.denyBackchannel(denied)).to.deep.equal({ approved: false });
    expect(await approve(denied, never)).to.equal(false);
    expectRefusal(await bank.poll(app, denied), 400, 'access_denied');

    onTrigger = ({ jti }) => approve(jti);
    const approved = await open();
    expect(await consents.denyBackchannel(approved)).to.deep.equal({ approved: true });
    const tokens = expectStatus(await bank.poll(app, approved), 200);
    expect(await approve(approved, never)).to.equal(true);
    expectRefusal(await bank.poll(app, approved), 400, 'invalid_grant', 'already used');
    await expectEnded(bank, app, [tokens]);
  });

  it('gives temporarily_unavailable when record throws, and can be made again', async () => {
    const authReqId = await open();
    expect(await approve(authReqId, { record: () => Promise.reject(new Error('down')) })).to.equal(false);
    expectRefusal(await bank.poll(app, authReqId), 400, 'temporarily_unavailable');
    expect([bank.errors[0].message, await approve(await open())]).to.deep.equal(['down', true]);
  });

  it("gives no tokens for a grant that the bank's code passes to backchannelResult", async () => {
    const { access_token } = await bank.tokens(app, id);
    const own = new bank.provider.Grant({ accountId: 'customer', clientId: app.id });
    own.addOIDCScope('openid accounts');
    for (const grantId of [await own.save(), (await bank.provider.AccessToken.find(access_token)).grantId]) {
      const authReqId = await open(bank.consent(app));
      await bank.provider.backchannelResult(authReqId, grantId);
      expectRefusal(await bank.poll(app, authReqId), 500, 'server_error', 'approveBackchannel');
      expect(bank.errors.splice(0)[0].message).to.include('approveBackchannel');
    }
  });

  it('is over once it has expired, also while it was being recorded, and if it is unknown', async () => {
    const [slow, late] = [
      await open(id, { requested_expiry: 30 }),
      await open(bank.consent(app), { requested_expiry: 30 }),
    ];
    expect(await approve(slow, { record: () => travel(31) })).to.equal(false);
    for (const authReqId of [late, 'unknown', undefined]) {
      expect(await rejection(consents.requestBackchannel(authReqId))).to.include({ error: 'expired_token' });
      expect(await approve(authReqId, never)).to.equal(false);
    }
    expectRefusal(await bank.poll(app, late), 400, 'expired_token');
  });

  it('is pinged once for each decision, and a ping that fails undoes none', async () => {
    const client = await bank.onboard({
      ...POLLING,
      backchannel_token_delivery_mode: 'ping',
      backchannel_client_notification_endpoint: PING,
    });
    id = bank.consent(client);
    const openPinged = () => open(id, { client_notification_token: 'throwaway' }, client);
    const denied = await openPinged();
    for (const _ of [1, 2]) await consents.denyBackchannel(denied);
    const approved = await openPinged();
    pingStatus = 500;
    expect([await approve(approved), pings, bank.errors.length]).to.deep.equal([true, [denied, approved], 1]);
    expectStatus(await bank.poll(client, approved), 200);
  });

  it("leaves the host's own client to the host", async () => {
    const own = { tpp: directory, client: OWN };
    const params = { scope: 'openid', login_hint: 'customer' };
    const { auth_req_id } = expectStatus(await bank.form(directory, OWN, '/backchannel', params), 200);
    expect([triggered.length, await consents.requestBackchannel(auth_req_id)]).to.deep.equal([1, undefined]);
    expect((await rejection(approve(auth_req_id))).message).to.include('for TPPs');
    const grant = new bank.provider.Grant({ accountId: 'customer', clientId: OWN.client_id });
    grant.addOIDCScope('openid');
    await bank.provider.backchannelResult(auth_req_id, await grant.save());
    expectStatus(await bank.poll(own, auth_req_id), 200);
  });
});
