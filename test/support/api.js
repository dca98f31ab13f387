import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:https';
import { setImmediate } from 'node:timers/promises';
import express from 'express';
import Fastify from 'fastify';
import Koa from 'koa';
import { GuardError, tokenGuard } from '../../plugins/guard/index.ts';
import { RESOURCE_SERVER, send } from './calls.js';
import { listen } from './cleanup.js';
import { directory } from './world.js';

/** A bank's API in each framework. It notes each call that gets through, and answers with what the guard gave it. */
export const FRAMEWORKS = {
  Koa: (guard, requirement, api) =>
    new Koa()
      .on('error', (error) => api.errors.push(error))
      .use(guard.koa(requirement))
      .use((ctx) => {
        api.served++;
        ctx.body = ctx.state.tpp;
      })
      .callback(),

  Express: (guard, requirement, api) =>
    express().use(guard.express(requirement), (_request, response) => {
      api.served++;
      response.json(response.locals.tpp);
    }),

  async Fastify(guard, requirement, api) {
    const app = Fastify().get('/accounts', { onRequest: guard.fastify(requirement) }, (request) => {
      api.served++;
      return request.tpp;
    });
    // As a plugin that compresses does, so that a refusal is still being sent when the guard's hook ends.
    app.addHook('onSend', () => setImmediate());
    await app.ready();
    return app.routing;
  },

  'node:http': (guard, requirement, api) => async (request, response) => {
    try {
      const tpp = await guard.verify(request, requirement);
      api.served++;
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(tpp));
    } catch (error) {
      if (!(error instanceof GuardError)) throw error;
      if (error.cause) api.errors.push(error.cause);
      response.writeHead(error.status, error.headers).end(JSON.stringify(error.body));
    }
  },
};

export const ANY_TOKEN = { scope: [], customer: 'either' };
export const HEADER = { name: 'SSL-Client-Cert', trustedProxies: ['127.0.0.1'] };

export function guardOptions({ issuer }) {
  const { client_id: clientId, client_secret: clientSecret } = RESOURCE_SERVER;
  return { issuer, clientId, clientSecret, environment: 'sandbox', fetch: directory.fetch };
}

/** `serve` stands in for a framework of the list. `behindProxy` serves plain http, and calls come with the header as nginx writes it. */
export async function startApi(
  bank,
  { framework = 'Koa', serve = FRAMEWORKS[framework], behindProxy = false, options, requirement } = {},
) {
  const guard = tokenGuard({ ...guardOptions(bank), ...(behindProxy && { certificateHeader: HEADER }), ...options });
  const api = { served: 0, errors: [] };
  const listener = await serve(guard, { ...ANY_TOKEN, ...requirement }, api);
  const server = behindProxy ? createHttpServer(listener) : createServer(directory.tls, listener);
  const url = `${behindProxy ? 'http' : 'https'}://127.0.0.1:${await listen(server)}/accounts`;
  api.call = (caller, token, headers) =>
    send(caller, url, {
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(behindProxy && caller.transport && { [HEADER.name]: encodeURIComponent(caller.transport.cert) }),
        ...headers,
      },
    });
  return api;
}
