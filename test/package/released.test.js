import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'chai';
import { baseOptions, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { eventually, launch, rejection, tempFolder } from '../support/cleanup.js';
import { bundle } from '../support/compiled.js';
import { startInstance } from '../support/instances.js';
import { needs } from '../support/programs.js';
import { numbered } from '../support/records.js';
import { STORES } from '../support/stores.js';
import { AUDIENCE, enrol } from '../support/world.js';

/** The stores of each release, and how its own script for an instance is started. */
const RELEASES = {
  '55aeca6': {
    stores: ['Redis'],
    script: 'test/support/instance.js',
    instance: ({ url }) => ({
      redisUrl: url,
      options: { directories: baseOptions.directories.map(({ ca, ...known }) => known) },
    }),
  },
  '78cbd38': {
    stores: ['Redis', 'Postgres'],
    script: 'test/storage/instance.js',
    instance: ({ url }, store) => ({ store, url }),
  },
};

for (const [release, { stores, script, instance }] of Object.entries(RELEASES))
  describe(`the release at ${release}`, () => {
    let folder;
    let built;
    before(function () {
      const { status, stdout } = spawnSync('git', ['archive', release], { maxBuffer: 1 << 26 });
      // An unpacked archive or a shallow clone does not have it.
      if (status !== 0) this.skip();
      folder = tempFolder();
      execFileSync('tar', ['x', '-C', folder], { input: stdout });
      symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
      built = tempFolder();
      bundle(folder, [script, 'plugins/index.ts', ...(release === '78cbd38' ? ['test/support/stores.js'] : [])], built);
    });

    it('has no export that this one lacks, and its example program still compiles', () => {
      const read = (path) => readFileSync(join(folder, path), 'utf8');
      const { compilerOptions } = JSON.parse(read('tsconfig.json'));
      const entries = Object.entries(compilerOptions.paths);
      const lines = entries.flatMap(([name, [path]], index) => {
        const exported = [...read(path).matchAll(/^export (?:type )?(?:\{([^}]+)\}|(?:async )?\w+ (\w+))/gm)];
        const names = exported.flatMap(
          ([, list, one]) => list?.split(',').map((item) => item.trim().split(' ').at(-1)) ?? one,
        );
        return [
          `import type * as Old${index} from '${path}';`,
          `export type { ${names.filter(Boolean).join()} } from '${name}';`,
        ];
      });
      lines.push(`
      import type * as New from 'oidc-provider-obie-dcr';
      type Taken = Omit<Old0.Options, 'onAudit'>;
      type Heard = Omit<Old0.AuditEvent, 'type'>;
      export const takes = (options: Taken): New.Options => options;
      export const gives = (dcr: New.OpenBankingDcr): Old0.OpenBankingDcr => dcr;
      export const tells = (event: New.AuditEvent): Heard => event;
      export const types = (type: Old0.AuditEvent['type']): New.AuditEvent['type'] => type;`);
      writeFileSync(join(folder, 'promise.ts'), lines.join('\n'));

      const paths = Object.fromEntries(entries.map(([name, [path]]) => [name, [resolve(path)]]));
      const config = { compilerOptions: { ...compilerOptions, paths }, files: ['promise.ts', 'config.example.ts'] };
      writeFileSync(join(folder, 'promise.json'), JSON.stringify(config));
      const { stdout, status } = spawnSync(process.execPath, [
        'node_modules/typescript/bin/tsc',
        '--singleThreaded',
        '-p',
        join(folder, 'promise.json'),
      ]);
      expect([String(stdout), status]).to.deep.equal(['', 0]);
    });

    for (const store of stores)
      describe(`beside this one, on one ${store}`, () => {
        const { program, start, adapter } = STORES[store];
        let server;
        let old;
        let current;
        before(async function () {
          needs(this, program);
          server = await start();
          const options = { maxClientsPerSoftware: 3 };
          current = await startBank({
            options,
            config: { adapter: adapter(server.connect()), rotateRefreshToken: true },
          });
          const given = instance(server, store);
          old = await startInstance({
            ...given,
            options: { ...options, ...given.options },
            issuer: current.issuer,
            script: join(built, script),
          });
        });
        after(() => Promise.all([old?.child.stop(), server?.stop()]));

        it('holds the limit together with it', async () => {
          const tpp = await enrol();
          const answers = await Promise.all(
            Array.from({ length: 20 }, (_, index) => [old, current][index % 2].register(tpp)),
          );
          expect(answers.map(({ status }) => status).sort()).to.deep.equal([
            ...Array(3).fill(201),
            ...Array(17).fill(400),
          ]);
        });

        for (const [name, order] of Object.entries({
          'what it wrote is served by this one': () => [old, current],
          'what this one wrote is served by it': () => [current, old],
        })) {
          it(name, async () => {
            const [first, second] = order();
            const app = await first.onboard();
            const there = { ...app, takeToken: (params) => second.token(app.tpp, app.client, params) };
            expect(expectStatus(await second.manage(app.tpp, 'GET', app.id, app.token), 200)).to.deep.equal(app.client);
            expect(await current.introspect(app.token)).to.include({ active: true, software_id: app.tpp.softwareId });

            const tokens = await first.userTokens(app);
            const rotated = expectStatus(await second.refresh(there, tokens.refresh_token), 200);
            expectStatus(await first.userinfo(app.tpp, rotated.access_token), 200);
            expectRefusal(await second.refresh(there, tokens.refresh_token), 400, 'invalid_grant');
            expectStatus(await first.userinfo(app.tpp, rotated.access_token), 401);
            expectRefusal(await first.refresh(app, rotated.refresh_token), 400, 'invalid_grant');

            const client_assertion = await app.tpp.clientAssertion(app.id, current.issuer);
            expectStatus(await app.takeToken({ client_assertion }), 200);
            expectStatus(await there.takeToken({ client_assertion }), 401);
            const request = await app.tpp.registrationRequest(AUDIENCE, { scope: 'accounts' });
            expectStatus(await second.manage(app.tpp, 'PUT', app.id, app.token, request), 200);
            expectRefusal(await first.post(app.tpp, request), 400, 'invalid_client_metadata', 'jti');
            expect(expectStatus(await app.read(), 200).scope).to.equal('openid accounts');

            expectStatus(await second.manage(app.tpp, 'DELETE', app.id, app.token), 204);
            expectStatus(await app.takeToken(), 401);
            expect((await current.applications.list({ search: app.tpp.softwareId })).items).to.deep.equal([]);
          });
        }

        it('takes no access token that this one has revoked alone, and takes the next', async () => {
          const app = await old.onboard();
          const { access_token, refresh_token } = await old.userTokens(app);
          const { AccessToken } = current.provider;
          await AccessToken.revokeByGrantId((await AccessToken.find(access_token)).grantId);
          for (const bank of [old, current]) expectStatus(await bank.userinfo(app.tpp, access_token), 401);
          const next = await current.token(app.tpp, app.client, { grant_type: 'refresh_token', refresh_token });
          expectStatus(await old.userinfo(app.tpp, expectStatus(next, 200).access_token), 200);
          expectStatus(await old.refresh(app, next.body.refresh_token), 200);
        });

        it("its clients are found by their FCA number, and stopped by their firm's suspension", async () => {
          const app = await old.onboard({}, await enrol(numbered('765432')));
          await old.onboard();
          const { applications } = current;
          expect((await applications.list({ search: '765432' })).items.map(({ clientId }) => clientId)).to.deep.equal([
            app.id,
          ]);
          const firm = { orgId: app.tpp.orgId, environment: 'sandbox' };
          await applications.suspend(firm);
          expectRefusal(await current.token(app.tpp, app.client), 401, 'invalid_client', 'suspended');
          // As the changelog warns.
          expectStatus(await app.takeToken(), 200);
          await applications.resume(firm);
        });

        if (release === '78cbd38')
          it("its own suspension replaces this one's note, and its export has no firm", async () => {
            const { id, tpp } = await old.onboard();
            const { applications } = current;
            await applications.suspend(id, { reason: 'Late fees' });
            await applications.suspend({ orgId: 'a-firm', environment: 'sandbox' });
            const { revision } = await applications.suspension(id);
            const staff = `
              import { openBankingDcr } from './plugins/index.js';
              import { STORES } from './test/support/stores.js';
              const [options, store, url, id] = JSON.parse(process.env.GIVEN);
              const dcr = openBankingDcr({ ...options, store: STORES[store].adapter(STORES[store].connect(url)) });
              dcr.configure({ jwks: { keys: [{ kty: 'RSA' }] } });
              await dcr.applications.resume(id);
              await dcr.applications.suspend(id, { reason: 'Fraud' });
              const exported = [];
              for await (const { softwareId } of dcr.applications.export()) if (softwareId) exported.push(softwareId);
              console.log('Exported:', exported.join());`;
            const env = { ...process.env, GIVEN: JSON.stringify([baseOptions, store, server.url, id]) };
            const child = launch(process.execPath, ['--input-type=module', '-e', staff], {
              cwd: built,
              env,
            });
            expect((await child.printed(/Exported: (.*)\n/))[1]).to.equal(tpp.softwareId);
            await eventually(async () =>
              expect((await applications.suspension(id)).event).to.include({ reason: 'Fraud' }),
            );
            await child.stop();
            expect((await rejection(applications.resume(id, { revision }))).message).to.include('has changed');
            await applications.resume(id);
          });

        it('its clients are searched, filtered and suspended by this one', async () => {
          const app = await old.onboard({}, await enrol({ software_client_name: 'Crédit Épargne' }));
          const found = async (query) => (await current.applications.list(query)).items.map(({ clientId }) => clientId);
          for (const search of ['credit epargne', app.id.slice(0, 8)])
            expect(await found({ search })).to.deep.equal([app.id]);
          expectStatus(await current.token(app.tpp, app.client), 200);
          await eventually(async () => expect(await found({ expiringWithinDays: 400 })).to.include(app.id));
          await current.applications.suspend(app.id, { reason: 'A test' });
          expect(await found({ status: 'suspended' })).to.deep.equal([app.id]);
          expectRefusal(await app.takeToken(), 401, 'invalid_client', 'suspended');
          await current.applications.resume(app.id);
        });
      });
  });
