import { createServer } from 'node:https';
import Provider from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { callsTo, RESOURCE_SERVER } from './calls.js';
import { listen } from './cleanup.js';
import { hostConfiguration, signInEveryone } from './provider.js';
import { AUDIENCE, bankJwks, directory } from './world.js';

export const baseOptions = { audience: AUDIENCE, ...directory.options };

/** The tests' sign-in page makes its own grants, so it needs no consent. */
export const newDcr = (options) =>
  openBankingDcr({ ...baseOptions, store: memoryAdapter(), allowTokensWithoutConsent: true, ...options });

export function configuration(changes) {
  return hostConfiguration(bankJwks, {
    adapter: hostAdapter(),
    clients: [RESOURCE_SERVER],
    ...changes,
  });
}

const stores = new WeakMap();

/** The store beside an adapter, which instances on that adapter share. One of our own adapters needs none. */
export function storeBeside(adapter) {
  if (!adapter || ownStore(adapter)) return undefined;
  if (!stores.has(adapter)) stores.set(adapter, memoryAdapter());
  return stores.get(adapter);
}

/**
 * A real provider with the plugin, behind real mutual TLS. As the README advises, it has the host's own adapter beside
 * our store.
 * `options` are the plugin's, `config` the host's, and `serve` puts the provider inside another app at `mountPath`.
 */
export async function startBank({ options, config, tls, attach = true, mountPath = '', serve, server } = {}) {
  // No `ca`: Node 24 discards the intermediates of a chain that its listener could verify.
  const listener = server ?? createServer({ ...directory.tls, ca: undefined, ...tls });
  const port = await listen(listener);
  const issuer = `https://127.0.0.1:${port}${mountPath}`;
  const events = [];
  const errors = [];
  const configured = configuration(typeof config === 'function' ? config(issuer) : config);
  const dcr = newDcr({
    store: storeBeside(configured.adapter),
    requestsPerMinute: 100_000,
    onAudit: (event) => events.push(event),
    ...options,
  });
  const provider = new Provider(issuer, dcr.configure(configured));
  if (attach) dcr.attach(provider);
  signInEveryone(provider);
  provider.on('server_error', (_ctx, error) => errors.push(error));
  listener.on('request', serve ? serve(provider) : provider.callback());

  const path = provider.pathFor('registration', { mountPath: '' });
  return { ...callsTo(issuer, { path }), port, dcr, applications: dcr.applications, provider, events, errors };
}

/** An adapter as a host might have written it: a class with the standard calls, and nothing atomic. */
export function hostAdapter() {
  const rows = new Map();
  const pause = () => new Promise((resolve) => setImmediate(resolve));
  return class HostAdapter {
    static rows = rows;
    #model;

    constructor(model) {
      this.#model = model;
    }

    async upsert(id, payload) {
      await pause();
      rows.set(`${this.#model}:${id}`, JSON.stringify(payload));
    }

    async find(id) {
      const row = rows.get(`${this.#model}:${id}`);
      await pause();
      return row && JSON.parse(row);
    }

    async findByUid(uid) {
      return this.all().find((payload) => payload.uid === uid);
    }

    async findByUserCode(userCode) {
      return this.all().find((payload) => payload.userCode === userCode);
    }

    async consume(id) {
      await this.upsert(id, { ...(await this.find(id)), consumed: 1 });
    }

    async destroy(id) {
      rows.delete(`${this.#model}:${id}`);
    }

    async revokeByGrantId(grantId) {
      for (const { jti } of this.all().filter((payload) => payload.grantId === grantId)) await this.destroy(jti);
    }

    all() {
      return [...rows].filter(([key]) => key.startsWith(`${this.#model}:`)).map(([, row]) => JSON.parse(row));
    }
  };
}

/** The warnings that the plugin gives while `action` runs. */
export async function warningsOf(action) {
  const warnings = [];
  const listener = ({ message }) => warnings.push(message);
  process.on('warning', listener);
  await action();
  await new Promise((resolve) => setImmediate(resolve));
  process.off('warning', listener);
  return warnings;
}
