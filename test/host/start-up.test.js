import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { build } from 'esbuild';
import Provider from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr, openBankingDirectories } from '../../plugins/index.ts';
import { baseOptions, configuration, hostAdapter, newDcr, warningsOf } from '../support/bank.js';
import { rejection, tempFolder } from '../support/cleanup.js';
import { bankJwks, directory, sandbox } from '../support/world.js';

const { sandbox: preset, production } = openBankingDirectories;
const ISSUER = 'https://bank.example';

describe('start-up', () => {
  for (const [says, options] of [
    ['unknown option plainJSON', { plainJSON: true }],
    [/"tll"\n.*at keystore/, { keystore: { tll: 1 } }],
    [/string or a list.*\n.*at audience/, { audience: undefined }],
    ['at audience', { audience: [] }],
    ['at version', { version: 3.2 }],
    ['at directories', { directories: [] }],
    ['at directories[0].jwksUri', { directories: [{ ...preset, jwksUri: 'http://keys.example' }] }],
    ['at directories[0].environment', { directories: [{ ...preset, environment: 'live' }] }],
    ['jwksUri and jwks', { directories: [{ ...preset, jwksUri: undefined }] }],
    ['no usable signing key', { directories: [{ ...preset, jwksUri: undefined, jwks: { keys: [{}] } }] }],
    ['allowSandboxBesideProduction', { directories: [preset, production] }],
    [/contents.*\n.*at trustAnchors\[0\]/, { trustAnchors: ['./certs/root.pem'] }],
    ['at trustAnchors[0]', { trustAnchors: [sandbox.ca.key] }],
    ['each certificate whole', { trustAnchors: [sandbox.root.cert + sandbox.ca.cert.slice(0, 200)] }],
    ['CN=localhost is not a CA', { trustAnchors: [directory.tls.cert] }],
    ['at maxClientsPerSoftware', { maxClientsPerSoftware: 0 }],
    ['at requestsPerMinute', { requestsPerMinute: '600' }],
    ['at certificateHeader.trustedProxies', { certificateHeader: { name: 'x' } }],
    ["'proxy.internal' is neither", { certificateHeader: { name: 'x', trustedProxies: ['proxy.internal'] } }],
    ["'10.0.0.0/33' is neither", { certificateHeader: { name: 'x', trustedProxies: ['10.0.0.0/33'] } }],
    ['covers every address', { certificateHeader: { name: 'x', trustedProxies: ['0.0.0.0/0'] } }],
    ['covers every address', { certificateHeader: { name: 'x', trustedProxies: ['::/0'] } }],
    ['at algorithms[0]', { algorithms: ['none'] }],
    ['at authMethods[0]', { authMethods: ['none'] }],
    ['at roleScopes.AISP', { roleScopes: { AISP: 'accounts payments' } }],
    ['at policy', { policy: true }],
  ]) {
    it(`stops with "${says}"`, () => {
      expect(() => newDcr(options)).to.throw(TypeError, says);
    });
  }

  it('names every wrong option at once, and quotes none of their values, which may be secrets', () => {
    const secret = 'hunter2';
    const options = {
      audience: { secret },
      version: secret,
      plainJson: secret,
      jwksUri: `ftp://user:${secret}@bank.example`,
      history: secret,
      algorithms: [secret],
      store: `redis://:${secret}@127.0.0.1`,
      licence: { check: secret, password: secret },
    };
    const message = expect(() => newDcr(options))
      .to.throw(TypeError)
      .with.property('message');
    for (const name of Object.keys(options)) message.includes(`at ${name}`);
    message.does.not.include(secret);
  });

  const [rsa, ec] = bankJwks.keys;
  for (const [says, config, options] of [
    ['no ID token can be signed', { jwks: undefined }],
    [
      'no ID token can be signed',
      {
        jwks: {
          keys: [
            { ...rsa, alg: 'RS256' },
            { ...ec, use: 'enc' },
          ],
        },
      },
    ],
    ['no ID token can be signed', { enabledJWA: { idTokenSigningAlgValues: ['RS256'] } }],
    ['requestObjectSigningAlgValues', { enabledJWA: { requestObjectSigningAlgValues: ['RS256'] } }],
    [
      'authorizationSigningAlgValues',
      { features: { jwtResponseModes: { enabled: true } }, enabledJWA: { authorizationSigningAlgValues: ['RS256'] } },
    ],
    [
      'introspectionSigningAlgValues',
      { features: { jwtIntrospection: { enabled: true } }, enabledJWA: { introspectionSigningAlgValues: ['RS256'] } },
    ],
    ['responseTypes', { responseTypes: ['id_token'] }],
    ['clientAuthMethods', { clientAuthMethods: ['client_secret_basic'] }],
    [
      "do not allow 'tls_client_auth'",
      { clientAuthMethods: ['private_key_jwt'] },
      { authMethods: ['private_key_jwt', 'tls_client_auth'] },
    ],
    [
      'clientDefaults.token_endpoint_auth_signing_alg',
      { clientDefaults: { token_endpoint_auth_signing_alg: 'PS256' } },
    ],
    ['clientIdMetadataDocument', { features: { clientIdMetadataDocument: { enabled: true } } }],
    ['routes.registration', { routes: { registration: '/:tenant/register' } }],
    ['mtls_endpoint_aliases', { discovery: { mtls_endpoint_aliases: { registration_endpoint: `${ISSUER}/reg` } } }],
    ['class or a factory', { adapter: {} }],
  ]) {
    it(`stops for a host with "${says}"`, () => {
      expect(() => newDcr(options).configure(configuration(config))).to.throw(TypeError, says);
    });
  }

  for (const [name, adapter] of Object.entries({
    'no adapter': undefined,
    "the host's own adapter": hostAdapter(),
    'a function round one of ours': (model) => memoryAdapter()(model),
    'a proxy round one of ours': new Proxy(memoryAdapter(), {}),
  })) {
    it(`stops with no store and ${name}, and shows the line to add`, () => {
      const configure = (store) => () => newDcr({ store }).configure(configuration({ adapter }));
      expect(configure(undefined)).to.throw(TypeError, /^ +store: redisAdapter\(/m);
      expect(configure(memoryAdapter())).to.not.throw();
    });
  }

  it('stops when one dcr is attached to a second provider', () => {
    const dcr = newDcr();
    const [first, second] = [1, 2].map(() => new Provider(ISSUER, dcr.configure(configuration())));
    dcr.attach(first);
    expect(() => dcr.attach(second)).to.throw(TypeError, 'each provider');
  });

  it('stops when the calls come in the wrong order', async () => {
    const dcr = newDcr();
    expect((await rejection(dcr.applications.get('x'))).message).to.include('call configure first');
    expect(() => dcr.attach(new Provider(ISSUER, configuration()))).to.throw('dcr.configure');
    const provider = new Provider(ISSUER, dcr.configure(configuration()));
    expect(() => newDcr().attach(provider)).to.throw('dcr.configure');
    dcr.attach(provider);
    expect(() => dcr.attach(provider)).to.throw('already');
  });

  for (const [says, config] of [
    ['dynamic registration', { features: { registration: { enabled: true } } }],
    ['resource scopes accounts', { features: { resourceIndicators: { getResourceServerInfo() {} } } }],
  ]) {
    it(`warns "${says}", and only then`, async () => {
      const warnings = await warningsOf(() =>
        [config, {}].map((changes) => newDcr().configure(configuration(changes))),
      );
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include(says);
    });
  }

  it("takes Open Banking's presets", () => {
    expect([preset, production].map(({ jwksUri }) => new URL(jwksUri).host)).to.deep.equal([
      'keystore.openbankingtest.org.uk',
      'keystore.openbanking.org.uk',
    ]);
    expect(
      openBankingDcr({ ...baseOptions, directories: [preset, production], allowSandboxBesideProduction: true }),
    ).to.respondTo('attach');
  });

  it('stops where a bundler has minified the provider without keepNames', async () => {
    async function attachBundled(keepNames) {
      const outfile = join(tempFolder(), 'provider.mjs');
      const banner = { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" };
      await build({
        entryPoints: ['oidc-provider'],
        outfile,
        bundle: true,
        minify: true,
        keepNames,
        format: 'esm',
        platform: 'node',
        banner,
        logLevel: 'error',
      });
      const { default: Bundled } = await import(pathToFileURL(outfile));
      const dcr = newDcr();
      dcr.attach(new Bundled(ISSUER, dcr.configure(configuration())));
    }
    await attachBundled(true);
    expect((await rejection(attachBundled(false))).message).to.include('keepNames');
  });

  it("leaves the host's configuration object as it was", () => {
    const freeze = (value) =>
      value?.constructor === Object || Array.isArray(value)
        ? Object.values(Object.freeze(value)).map(freeze) && value
        : value;
    const config = freeze(
      configuration({
        scopes: ['openid'],
        routes: {},
        enabledJWA: {},
        extraParams: ['a'],
        extraClientMetadata: { properties: ['b'] },
      }),
    );
    const before = JSON.stringify(config);
    const dcr = newDcr();
    dcr.attach(new Provider(ISSUER, dcr.configure(config)));
    expect(JSON.stringify(config)).to.equal(before);
  });
});
