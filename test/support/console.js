import { createServer } from 'node:http';
import { expect } from 'chai';
import Koa from 'koa';
import mount from 'koa-mount';
import { applicationsConsole } from '../../plugins/console/index.ts';
import { expectStatus, send } from './calls.js';
import { listen } from './cleanup.js';

/** Mounts the console in a staff app, behind the middleware `inFront`, and gives its URL. */
export async function serveConsole(dcr, { authorize = () => 'operator-7', inFront } = {}) {
  const staff = new Koa();
  staff.silent = true;
  if (inFront) staff.use(inFront);
  staff.use(mount('/staff/tpps', applicationsConsole(dcr, { authorize })));
  return `http://127.0.0.1:${await listen(createServer(staff.callback()))}/staff/tpps`;
}

const decoded = (markup) => markup.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

/** What a page shows, without its markup. */
export const textOf = ({ text }) => decoded(text.replace(/<style>.*<\/style>|<[^>]*>/gs, '')).replace(/\s+/g, ' ');

export async function readPage(url) {
  const response = await send(globalThis, url);
  expectStatus(response, 200);
  return textOf(response);
}

/** Opens a confirmation, and gives a call that submits its form with further fields, to the console at `to`. */
export async function openForm(url, query) {
  const page = await send(globalThis, `${url}?${new URLSearchParams(query)}`);
  const [, action, seen] =
    /<form method="post" action="([^"]+)">\s*<input type="hidden" name="seen" value="([^"]*)"/.exec(page.text) ?? [];
  expect(action, textOf(page)).to.be.a('string');
  const submit = (fields, to = url) =>
    send(globalThis, to + decoded(action), {
      method: 'POST',
      headers: { origin: new URL(to).origin },
      body: new URLSearchParams({ seen: decoded(seen), ...fields }),
    });
  return Object.assign(submit, { text: textOf(page) });
}
