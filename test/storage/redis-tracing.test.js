import { expect } from 'chai';
import { launch } from '../support/cleanup.js';
import { compiledUrl, SHORT_LIVED } from '../support/compiled.js';
import { blocksOf } from '../support/manual.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

const [SET_UP] = blocksOf('stores.md', 'Tracing Redis', 'ts');

describe("OpenTelemetry's instrumentation of ioredis", () => {
  /** Which of a TPP's secrets are in a span. It runs apart, as the instrumentation must load before ioredis. */
  async function leaksWith(setUp, url) {
    const program = `${setUp}
      import { createRequire } from 'node:module';
      import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
      const exporter = new InMemorySpanExporter();
      instrumentation.setTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
      instrumentation.setConfig({ ...instrumentation.getConfig(), requireParentSpan: false });
      const { Redis } = createRequire(process.cwd() + '/')('ioredis');

      const { redisAdapter } = await import('${compiledUrl('adapters/redis/index.ts')}');
      const { startBank } = await import('${compiledUrl('test/support/bank.js')}');
      const options = { authMethods: ['client_secret_basic'] };
      const bank = await startBank({ options, config: { adapter: redisAdapter(new Redis('${url}')) } });
      const app = await bank.onboard({ token_endpoint_auth_method: 'client_secret_basic' });
      const { refresh_token } = await bank.userTokens(app);
      await app.remove();
      await bank.dcr.close();

      const spans = exporter.getFinishedSpans();
      const text = JSON.stringify(spans.map(({ name, attributes, events, status }) => [name, attributes, events, status]));
      const { client_secret, software_statement } = app.client;
      const secrets = Object.entries({ client_secret, software_statement, token: app.token, refresh_token });
      const leaks = secrets.filter(([, secret]) => text.includes(secret)).map(([name]) => name);
      console.log('Found', JSON.stringify({ hasSpans: text.includes('evalsha'), leaks }));
      process.exit();`;
    const child = launch(process.execPath, [...SHORT_LIVED, '--input-type=module', '-e', program]);
    return JSON.parse((await child.printed(/^Found (.*)\n/m))[1]);
  }

  it('records no token, and no secret with the serializer in docs/stores.md', async function () {
    needs(this, 'redis-server');
    const server = await startRedis();
    const byDefault = SET_UP.replace(/dbStatementSerializer/, 'unused');
    expect(await Promise.all([byDefault, SET_UP].map((setUp) => leaksWith(setUp, server.url)))).to.deep.equal([
      { hasSpans: true, leaks: ['client_secret', 'software_statement'] },
      { hasSpans: true, leaks: [] },
    ]);
    await server.stop();
  });
});
