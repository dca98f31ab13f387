import { mock } from 'node:test';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, REDIRECT_URI, send } from '../support/calls.js';
import { atEnd, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { signOut } from '../support/sign-out.js';
import { directory, enrol, using } from '../support/world.js';
import { defaults, FEATURES, SETTINGS } from './features.js';

const WEB = { client_id: 'web', client_secret: 'throwaway', redirect_uris: [REDIRECT_URI] };
const AUTHENTICATING = [
  'token',
  'pushed_authorization_request',
  'revocation',
  'introspection',
  'backchannel_authentication',
  'device_authorization',
];
/** These take no client's credentials. The trial, or a feature's `also`, has those that can name a TPP. */
const OTHER_ENDPOINTS = ['authorization', 'userinfo', 'registration', 'end_session', 'challenge'];

/** What a TPP might ask for, to use a feature against the checks. None of it may reach its client. */
const GREEDY = {
  jwks: { keys: [] },
  sector_identifier_uri: 'https://greedy.example/',
  post_logout_redirect_uris: ['https://greedy.example/'],
  backchannel_logout_uri: 'https://greedy.example/',
  initiate_login_uri: 'https://greedy.example/',
  tls_client_auth_san_dns: 'greedy.example',
  authorization_details_types: ['payment', 'greedy'],
  token_endpoint_auth_methods_supported: ['greedy'],
  userinfo_signed_response_alg: 'greedy',
  tls_client_certificate_bound_access_tokens: false,
};

async function expectShutOut({ bank, app, endpoints }, caller, says) {
  for (const path of endpoints) expectRefusal(await bank.form(caller, app.client, path), 401, 'invalid_client', says);
}

async function expectStopped(trial, says) {
  const { bank, app, tokens } = trial;
  await expectShutOut(trial, app.tpp, says);
  expect((await bank.authorize(app)).error_description).to.include(says);
  for (const token of [app.token, tokens.access_token])
    expect(await bank.introspect(token)).to.deep.equal({ active: false });
  expectStatus(await bank.refresh(app, tokens.refresh_token), 401);
  expectStatus(await bank.userinfo(app.tpp, tokens.access_token), 401);
}

/** A customer of the host's own client signs in and out, in a browser that a TPP has also used. */
async function serveHost(bank, cookies) {
  const query = { client_id: 'web', response_type: 'code', scope: 'openid', redirect_uri: REDIRECT_URI };
  const { code } = await bank.browse(query, cookies);
  const params = { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI };
  const { access_token } = expectStatus(await bank.token(directory, WEB, params), 200);
  expect(await bank.introspect(access_token)).to.include({ active: true });
  expectStatus(await bank.userinfo(directory, access_token), 200);
  expectStatus(await signOut(bank, cookies), 303);
  expectStatus(await send(directory, `${bank.issuer}/jwks`), 200);
}

/** Asks the two questions: does it let a TPP past a check, and does it make the host's own client wait for us? */
async function tryOut(config, also) {
  const store = memoryAdapter();
  let licence = () => ({ active: true });
  const bank = await startBank({
    options: { store, licence: { check: () => licence() } },
    config: { adapter: hostAdapter(), ...config },
  });
  await bank.provider.Client.adapter.upsert('web', { ...WEB, token_endpoint_auth_method: 'client_secret_basic' });
  const discovery = await bank.discovery();
  const named = Object.keys(discovery).flatMap((name) => /^(.+)_endpoint$/.exec(name)?.[1] ?? []);
  expect([...AUTHENTICATING, ...OTHER_ENDPOINTS]).to.include.members(named);
  const endpoints = AUTHENTICATING.flatMap((name) => discovery[`${name}_endpoint`]?.slice(bank.issuer.length) ?? []);

  const app = await bank.onboard(GREEDY);
  expect(JSON.stringify(app.client)).to.not.include('greedy');
  const cookies = new Map();
  const { code } = await bank.browse({ client_id: app.id, request: await bank.requestObject(app) }, cookies);
  const tokens = expectStatus(await bank.redeem(app, code), 200);
  for (const token of [app.token, tokens.access_token]) {
    const { cnf, software_id } = await bank.introspect(token);
    expect([Object.keys(cnf), software_id]).to.deep.equal([['x5t#S256'], app.tpp.softwareId]);
  }
  const trial = { bank, app, tokens, endpoints };
  await also?.(trial);

  await expectShutOut(trial, using(app.tpp, {}), 'No client certificate');
  await expectShutOut(trial, await enrol(), 'not listed');
  await bank.applications.suspend(app.id);
  await expectStopped(trial, 'suspended');
  await bank.applications.resume(app.id);
  licence = () => ({ active: false });
  travel(300);
  await expectStopped(trial, 'no longer authorised');

  // From here on the store and the register never answer, so a wait for either would never end.
  const never = () => new Promise(() => {});
  const { registry, values } = ownStore(store);
  const hangs = [[registry, 'find'], ...['get', 'set', 'claim', 'hold'].map((call) => [values, call])].map(
    ([part, call]) => mock.method(part, call, never),
  );
  // Or the history would go on trying the store, and the process would never end.
  atEnd(() => {
    for (const hang of hangs) hang.mock.restore();
  });
  licence = never;
  travel(300);
  await serveHost(bank, cookies);
  expect(bank.errors).to.deep.equal([]);
}

describe("the provider's features and hooks", () => {
  it('are all in the table', () => {
    const ofFeature = (name, options) => options.map((option) => `features.${name}.${option}`);
    const has = [
      ...Object.keys(defaults).filter((name) => name !== 'features'),
      ...Object.entries(defaults.features).flatMap(([name, options]) => ofFeature(name, Object.keys(options))),
    ];
    const listed = [
      ...Object.values(SETTINGS).flatMap(({ config, others }) => [...Object.keys(config), ...others]),
      ...Object.entries(FEATURES).flatMap(([name, { on, options = [] }]) =>
        ofFeature(name, ['enabled', 'ack', ...Object.keys(on), ...options]),
      ),
    ];
    const missing = has.filter((name) => !listed.includes(name));
    expect(missing, 'ask the two questions of each, and add it to test/host/features.js').to.deep.equal([]);
  });

  for (const [name, { on, config, beside, also, stopsStartUp }] of Object.entries(FEATURES)) {
    const settings = { ...config, features: { ...beside, [name]: { enabled: true, ...on } } };
    if (stopsStartUp) {
      it(`stop start-up with ${name}`, async () =>
        expect((await rejection(startBank({ config: settings }))).message).to.include(name));
    } else {
      it(`let no TPP past a check, and hold up no client of the host's, with ${name}`, () => tryOut(settings, also));
    }
  }

  for (const [name, { config, also }] of Object.entries(SETTINGS))
    it(`let no TPP past a check, and hold up no client of the host's, with lenient settings for ${name}`, () =>
      tryOut(config, also));
});
