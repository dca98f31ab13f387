// Installs the package into empty folders, from a tarball, from a git URL (so, as committed) and with a strict pnpm,
// and uses it there as the docs say.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { cleanUp, freePort, launch, tempFolder } from '../test/support/cleanup.js';
import { blocksOf } from '../test/support/manual.js';

const root = process.cwd();
const { dependencies, devDependencies, exports, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const versioned = (name) => `${name}@${devDependencies[name] ?? dependencies[name] ?? 'latest'}`;
const run = (cwd, command, args, env) =>
  execFileSync(command, args, {
    cwd,
    env: { ...process.env, REDIS_URL: '', ...env },
    encoding: 'utf8',
    stdio: 'pipe',
    timeout: 240_000,
  });

/** Runs after the README's example, and asks its provider for discovery. */
const USE_README = `
  import { provider } from './README-0.js';
  const server = provider.listen(0, '127.0.0.1', async () => {
    const response = await fetch('http://127.0.0.1:' + server.address().port + '/.well-known/openid-configuration');
    console.log((await response.json()).registration_endpoint, JSON.stringify(await provider.Client.find('nobody') ?? null));
    process.exit();
  });`;
const SAVE_ANCHORS = `
  import { startSandboxDirectory } from 'oidc-provider-obie-dcr/testing';
  const directory = await startSandboxDirectory();
  console.log(directory.tls.ca);
  await directory.close();`;

const NPM = ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline'];
const PNPM = ['npx', '--yes', 'pnpm@10', 'add', '--config.hoist=false', '--strict-peer-dependencies'];
const FROM_README = ['oidc-provider', 'ioredis', '@types/oidc-provider', '@types/node'];
/** What the examples on other pages import besides. */
const FROM_DOCS = [
  'pg',
  '@types/pg',
  'express',
  '@types/express',
  'koa',
  '@types/koa',
  'jose',
  'undici',
  '@opentelemetry/instrumentation-ioredis',
  'fastify',
  '@fastify/middie',
  '@nestjs/common',
  '@nestjs/core',
  'serverless-http',
];

/** Starts the plugin beside the host's own SDK, and prints the metrics that this gets. */
const USE_METRICS = `
  const { metrics } = require('@opentelemetry/api');
  const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
  const reader = new MetricReader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  const { default: Provider } = require('oidc-provider');
  require('oidc-provider-obie-dcr/testing').startSandboxDirectory().then(async (directory) => {
    const store = require('oidc-provider-obie-dcr/adapters/memory').memoryAdapter();
    const dcr = require('oidc-provider-obie-dcr').openBankingDcr({ audience: 'bank', store, ...directory.options });
    const key = require('node:crypto').createPrivateKey(directory.tls.key).export({ format: 'jwk' });
    dcr.attach(new Provider('https://bank.example', dcr.configure({ jwks: { keys: [key] } })));
    console.log(JSON.stringify((await reader.collect()).resourceMetrics.scopeMetrics));
    process.exit();
  });`;

function check([installer, ...install], source, redisUrl) {
  const folder = tempFolder();
  const write = (name, content) => writeFileSync(join(folder, name), content);
  const node = (code, env) => run(folder, process.execPath, ['--input-type=module', '-e', code], env);
  write('package.json', '{ "type": "module", "private": true }');
  function compileExamples(...pages) {
    for (const page of pages) {
      const examples = [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)];
      for (const [index, [, code]] of examples.entries())
        write(`${page.replace(/^docs\/|\.md$/g, '')}-${index}.ts`, code);
    }
    run(folder, process.execPath, [join(root, 'node_modules/typescript/bin/tsc')]);
  }
  write(
    'tsconfig.json',
    JSON.stringify({
      compilerOptions: {
        strict: true,
        module: 'nodenext',
        target: 'es2023',
        lib: ['es2023'],
        types: ['node'],
        skipLibCheck: true,
        experimentalDecorators: true,
      },
    }),
  );
  run(folder, installer, [...install, source, ...FROM_README.map(versioned)]);
  compileExamples('README.md');
  assert.ok(
    readFileSync(join(folder, 'node_modules/oidc-provider-obie-dcr/CHANGELOG.md'), 'utf8').includes(`## ${version}`),
  );

  const key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });
  write('jwks.json', JSON.stringify({ keys: [key] }));
  write('trust-anchors.pem', node(SAVE_ANCHORS));
  assert.match(node(USE_README, { REDIS_URL: redisUrl }), /\/open-banking\/v3\.2\/register null/);
  assert.match(run(folder, 'npx', ['--no', 'oidc-provider-obie-dcr', 'sandbox', '--once']), /ok +delete/);
  if (!process.features.typescript) {
    const doctor = () =>
      run(folder, 'npx', ['--no', '--', 'oidc-provider-obie-dcr', 'doctor', '--options', 'README-0.ts']);
    assert.throws(doctor, /NODE_OPTIONS=--import=tsx/);
  }

  run(folder, installer, [...install, ...FROM_DOCS.map(versioned)]);
  for (const name of ['api.example.ts', 'config.example.ts', 'pages.example.ts', 'server.example.ts'])
    copyFileSync(join(folder, 'node_modules/oidc-provider-obie-dcr', name), join(folder, name));
  compileExamples(
    ...readdirSync('docs')
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  );
  assert.match(run(folder, process.execPath, ['testing-0.js']), /201 200/);
}

/** A project as NestJS makes one: TypeScript 5 with `module: commonjs`. It has an older OpenTelemetry API than ours. */
function checkCommonJs(source) {
  const folder = tempFolder();
  const write = (name, content) => writeFileSync(join(folder, name), content);
  write('package.json', '{ "private": true }');
  const own = ['typescript@5', '@opentelemetry/api@1.9.0'];
  const others = ['pg', '@types/pg', '@types/express', '@nestjs/common', '@nestjs/core', '@opentelemetry/sdk-metrics'];
  run(folder, NPM[0], [...NPM.slice(1), source, ...own, ...[...FROM_README, ...others].map(versioned)]);

  const entryPoints = Object.keys(exports).filter((name) => !name.endsWith('.json'));
  const uses = entryPoints.map(
    (name, index) => `import * as entry${index} from 'oidc-provider-obie-dcr${name.slice(1)}';
      console.log(Object.keys(entry${index}).length > 0);`,
  );
  // Types that had become `any` on the way would leave this directive unused, which is an error.
  write('all.ts', `${uses.join('\n')}\n// @ts-expect-error\n() => entry0.openBankingDcr({ audience: 1 });`);
  write('nest.ts', blocksOf('deployment.md', 'NestJS', 'ts')[0]);
  const flags = '--module commonjs --target es2023 --strict --esModuleInterop --experimentalDecorators --skipLibCheck';
  run(folder, process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), 'all.ts', 'nest.ts']);
  assert.equal(run(folder, process.execPath, ['all.js']), 'true\n'.repeat(entryPoints.length));
  assert.match(run(folder, process.execPath, ['-e', USE_METRICS]), /obie_dcr\.fetches/);
}

try {
  const port = await freePort();
  await launch('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']).printed(/Ready to accept/);
  const packed = tempFolder();
  run(root, 'npm', ['pack', '--pack-destination', packed]);
  const tarball = join(packed, readdirSync(packed)[0]);
  for (const [name, installer, source] of [
    ['from a tarball', NPM, tarball],
    ['from a git URL', NPM, `git+${pathToFileURL(root)}`],
    ['with a strict pnpm', PNPM, tarball],
  ]) {
    check(installer, source, `redis://127.0.0.1:${port}`);
    console.log(`Installed ${name}: the docs' examples type-check, and the README's and the sandbox run.`);
  }
  checkCommonJs(tarball);
  console.log("Under module: commonjs, every entry point has its types and loads, and the host's SDK gets metrics.");
} catch (error) {
  console.error(error.message, error.stdout ?? '');
  process.exitCode = 1;
} finally {
  await cleanUp();
}
