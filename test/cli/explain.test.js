import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { readInputs } from '../../cli/explain/inputs.ts';
import { judge } from '../../cli/explain/judge.ts';
import { openBankingDirectories } from '../../plugins/index.ts';
import { baseOptions } from '../support/bank.js';
import { byTls } from '../support/calls.js';
import { rejection, tempFolder } from '../support/cleanup.js';
import { now } from '../support/clock.js';
import { AUDIENCE, directory, enrol, sandbox } from '../support/world.js';
import { runHere } from './in-process.js';

describe('explain', () => {
  const cwd = tempFolder();
  const path = (name) => join(cwd, name);
  const OPTIONS = ['--cert', path('transport.pem'), '--options', path('options.json')];
  const explain = (args) => runHere(['explain', ...args], { cwd });
  const reportOf = async (...args) => judge({ ...(await readInputs(args)), fetch: directory.fetch });
  const results = ({ checks }) => checks.map(({ result }) => result);
  const anHourAgo = now() - 3600;

  before(async () => {
    const tpp = await enrol();
    const files = {
      'ca.pem': directory.tls.ca,
      'ca.der': sandbox.ca.der,
      'transport.pem': tpp.transport.cert,
      'options.json': JSON.stringify({ ...baseOptions, plainJson: true, trustAnchors: ['ca.der'] }),
      'options.mjs': `export const options = { ...${JSON.stringify(baseOptions)}, policy() { throw new Error('ran'); } };`,
      'no-ca.json': JSON.stringify({ ...baseOptions, directories: [{ ...baseOptions.directories[0], ca: undefined }] }),
      'misspelt.json': JSON.stringify({ ...baseOptions, audiance: 'x' }),
      'good.jwt': await tpp.registrationRequest(AUDIENCE),
      'plain.json': JSON.stringify({ software_statement: await tpp.statement(), ...byTls(tpp) }),
      'to-issuer.jwt': await tpp.registrationRequest('https://bank.example'),
      'mistaken.jwt': await tpp.registrationRequest(AUDIENCE, {
        grant_types: ['authorization_code', 'password', 'urn:openid:params:grant-type:ciba'],
        id_token_signed_response_alg: 'none',
        redirect_uris: ['https://localhost', 'https://tpp.example/callback', 'https://other.example'],
        token_endpoint_auth_signing_alg: 'RS256',
        response_types: ['code', 'id_token'],
        scope: 'accounts account fundsconfirmations',
        application_type: 'desktop',
        request_object_signing_alg: undefined,
        software_id: 'other',
      }),
      'old.jwt': await tpp.registrationRequest(AUDIENCE, {
        iat: anHourAgo,
        exp: anHourAgo + 60,
        software_statement: await tpp.statement({ iat: anHourAgo }),
      }),
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(path(name), content);
  });

  it('exits with 0 for a good request, and says what needs the live bank', async () => {
    const { code, output } = await explain(['good.jwt', '--cert', 'transport.pem', '--options', 'options.mjs']);
    expect(code, output).to.equal(0);
    expect([output.match(/passed$/gm).length, output.match(/needs the live bank$/gm).length]).to.deep.equal([9, 2]);
  });

  it('exits with 1 for a refusal, with its cure, also as JSON', async () => {
    const text = await explain(['old.jwt', ...OPTIONS]);
    const json = await explain(['old.jwt', ...OPTIONS, '--json']);
    expect([text.code, json.code]).to.deep.equal([1, 1]);
    expect(text.output)
      .to.match(/ 8 claims .* FAILED\n 9 metadata .* not reached/)
      .and.include('expired');
    expect(JSON.parse(json.output)).to.nested.include({
      verdict: 'refused',
      'refusal.check': 'claims',
      'refusal.status': 400,
    });
  });

  it('lists every mistake in the metadata, and none that only follows from another', async () => {
    const { refusal, mistakes } = await reportOf(path('mistaken.jwt'), ...OPTIONS);
    expect(mistakes.map(({ description }) => /^\w+ \w+ ('.*?'|missing)/.exec(description)[0])).to.deep.equal([
      "grant_types has 'password'",
      "grant_types has 'urn:openid:params:grant-type:ciba'",
      "id_token_signed_response_alg is 'none'",
      "redirect_uris has 'https://localhost'",
      "redirect_uris has 'https://other.example'",
      "token_endpoint_auth_signing_alg is 'RS256'",
      "response_types has 'id_token'",
      "scope has 'account'",
      "scope has 'fundsconfirmations'",
      "application_type is 'desktop'",
      'request_object_signing_alg is missing',
      "software_id is 'other'",
    ]);
    expect(refusal).to.include({ check: 'metadata', ...mistakes[0] });
    expect(mistakes[3].error).to.equal('invalid_redirect_uri');
    const { code, output } = await explain(['mistaken.jwt', ...OPTIONS]);
    expect(code).to.equal(1);
    for (const { description } of mistakes) expect(output).to.include(description);
  });

  it('exits with 2 for misuse, and with 3 when a keystore cannot be reached', async () => {
    const misuse = await explain(['good.jwt']);
    const undecided = await explain(['good.jwt', ...OPTIONS, '--options', 'no-ca.json']);
    expect([misuse.code, undecided.code]).to.deep.equal([2, 3]);
    expect(misuse.output).to.include('--cert');
    expect(undecided.output).to.match(/ 4 statement .* undecided/);
  });

  it('judges an old request at its own time', async () => {
    const iso = new Date(anHourAgo * 1000).toISOString();
    for (const at of ['iat', String(anHourAgo), iso, iso.slice(0, 19)]) {
      expect((await reportOf(path('old.jwt'), ...OPTIONS, '--at', at)).verdict, at).to.equal('accepted');
    }
  });

  it('knows that plain JSON has no signature, and takes the issuer as audience', async () => {
    expect(results(await reportOf(path('plain.json'), ...OPTIONS)).slice(5, 9)).to.deep.equal([
      'passed',
      'not needed',
      'not needed',
      'passed',
    ]);
    expect((await reportOf(path('to-issuer.jwt'), ...OPTIONS, '--issuer', 'https://bank.example')).verdict).to.equal(
      'accepted',
    );
  });

  it('needs only the audience, a preset and the CA files', async () => {
    const inputs = await readInputs([
      path('good.jwt'),
      '--cert',
      path('transport.pem'),
      '--audience',
      AUDIENCE,
      '--directory',
      'sandbox',
      '--ca',
      path('ca.pem'),
    ]);
    const { jwksUri } = directory.options.directories[0];
    const fetch = (url, init) => directory.fetch(url === openBankingDirectories.sandbox.jwksUri ? jwksUri : url, init);
    expect((await judge({ ...inputs, fetch })).verdict).to.equal('accepted');
  });

  for (const [says, args] of [
    ['one file', OPTIONS],
    ['cannot read', [path('absent.jwt'), ...OPTIONS]],
    ['--audience, --directory and --ca', [path('good.jwt'), '--cert', path('transport.pem')]],
    ['not a certificate file', [path('good.jwt'), ...OPTIONS, '--cert', path('good.jwt')]],
    ['audiance', [path('good.jwt'), ...OPTIONS, '--options', path('misspelt.json')]],
    ['sandbox or production', [path('good.jwt'), ...OPTIONS, '--directory', 'live']],
    ["--at is 'yesterday'", [path('good.jwt'), ...OPTIONS, '--at', 'yesterday']],
    ["'--colour'", [path('good.jwt'), ...OPTIONS, '--colour']],
  ]) {
    it(`names the misuse "${says}"`, async () => expect((await rejection(readInputs(args))).message).to.include(says));
  }
});
