import { createServer } from 'node:http';
import Koa from 'koa';
import { applicationsConsole } from '../../../plugins/console/index.ts';
import type { OpenBankingDcr } from '../../../plugins/index.ts';
import { listen } from '../../../src/testing/listen.ts';

/** Starts the console and gives its link. Plain http spares the browser our CA, and the link's key keeps others out. */
export async function startConsole(dcr: OpenBankingDcr, key: string, port: number): Promise<string> {
  const cookie = `sandbox-${key.slice(0, 6)}`;
  const app = new Koa().use(
    applicationsConsole(dcr, {
      authorize(ctx) {
        if (ctx.query.key === key) ctx.cookies.set(cookie, key, { sameSite: 'lax' });
        return (ctx.query.key === key || ctx.cookies.get(cookie) === key) && 'sandbox operator';
      },
    }),
  );
  return `http://${await listen(createServer(app.callback()), port)}/?key=${key}`;
}
