import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, freePort } from '../support/cleanup.js';
import { startInstance } from '../support/instances.js';
import { startStandby } from '../support/postgres.js';
import { pathOf } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { STORES } from '../support/stores.js';

export const LIMIT = 3;
const RECOVERY_MS = 30_000;
/** How long a master that has become a replica may still be read. */
const STALE_MS = 2000;

/** A real store, and two instances that each reach it through a relay. */
export class Site {
  relays = [];
  /** An instance that is down or shutting down has no place here. */
  serving = [];
  /** All that have run since the last `look`. */
  #instances = new Set();
  #lastLook = '';
  /** When a read may have come from a master that had become a replica. */
  #stale;

  static async start(store) {
    const { program, start } = STORES[store];
    if (!pathOf(program)) throw new Error(`${program} is not installed`);
    const site = Object.assign(new Site(), { store, server: await start() });
    site.relays = await Promise.all([0, 1].map(() => startRelay(site.server.port)));
    await Promise.all([0, 1].map((index) => site.#startInstance(index)));
    return site;
  }

  async #startInstance(index) {
    const url = this.server.url.replace(`:${this.server.port}`, `:${this.relays[index].port}`);
    const options = { maxClientsPerSoftware: LIMIT, requestsPerMinute: 1e6 };
    const instance = await startInstance({ store: this.store, url, options, hasConsents: true });
    this.serving[index] = Object.assign(instance, { underWay: new Set() });
    this.#instances.add(instance);
  }

  /** With `isGraceful`, as the deployment page says. Otherwise its machine vanishes, and closes no connection. */
  async restartInstance(index, isGraceful) {
    const instance = this.serving[index];
    this.serving[index] = undefined;
    if (isGraceful) {
      await Promise.allSettled(instance.underWay);
      await instance.ask('close');
    } else {
      instance.wasKilled = true;
      for (const link of this.relays[index].links) link.vanish();
    }
    await instance.child.stop();
    await this.#startInstance(index);
  }

  async restartStore() {
    await this.server.kill();
    await this.server.start();
  }

  /**
   * A failover that loses nothing. Postgres's primary dies. Redis's lives on as a replica that falls behind, and keeps its
   * connections. In both, the name leads to the old server for a while longer.
   */
  async failOver() {
    const old = this.server;
    if (this.store === 'Postgres') {
      this.server = await startStandby(old);
      await old.kill();
      await this.server.promote();
    } else {
      const admin = old.connect();
      await admin.config('SET', 'repl-diskless-sync-delay', 0);
      this.server = await STORES.Redis.start();
      // Not in its file, or it would be a replica again after a restart.
      await this.server.connect().replicaof('127.0.0.1', old.port);
      await this.server.process.printed(/Finished with success/);
      const from = performance.now();
      await eventually(async () => {
        // Redis refuses this once it is under way or done, and gives it up if the replica is not ready.
        await admin.call('FAILOVER').catch(() => {});
        assert.match(await admin.info('replication'), /role:slave.*no-failover/s);
      });
      this.#stale = { from, to: performance.now() + STALE_MS };
      await admin.replicaof('127.0.0.1', await freePort());
      admin.disconnect();
    }
    await sleep(500);
    for (const relay of this.relays) relay.target = this.server.port;
  }

  /** Ends the connections that have vanished, as the store's keepalives would. A write that waited for one then lands. */
  async #recover() {
    for (const relay of this.relays) {
      relay.mend();
      for (const link of relay.links) if (link.hasVanished) link.end();
    }
    await sleep(300);
    await Promise.all(this.serving.map((instance) => this.#caughtUp(instance)));
  }

  #caughtUp(instance) {
    return eventually(async () => {
      const isWell = (await instance.ask('health')).ok && (await instance.ask('close'));
      if (!isWell) throw new Error('An instance has not recovered and written its events, though no fault is left');
    }, RECOVERY_MS);
  }

  /** The state by each way of reading it, and the events since the last look. */
  async look() {
    await this.#recover();
    const retried = (read) => eventually(read, RECOVERY_MS);
    const views = await Promise.all(this.serving.map(({ ask }) => retried(() => viewOf(ask))));
    const history = await retried(() => eventsAfter(this.serving[0].ask, this.#lastLook));
    this.#lastLook = new Date().toISOString();
    const heard = [...this.#instances].flatMap(({ events }) => events.splice(0));
    this.#instances = new Set(this.serving);
    return { views, history, heard, stale: this.#stale };
  }

  stop() {
    return Promise.all([this.server, ...this.serving.map((instance) => instance?.child)].map((each) => each?.stop()));
  }
}

async function viewOf(ask) {
  const exported = (await ask('applications.export')).filter(({ type }) => type !== 'consent');
  const list = async (status) => (await ask('applications.list', { status, limit: 1000 })).items;
  const listed = await list();
  return {
    exported,
    listed,
    filtered: await list('suspended'),
    got: await Promise.all(listed.map(({ clientId }) => ask('applications.get', clientId))),
    suspensions: await ask('applications.suspensions'),
  };
}

/** Oldest first. */
async function eventsAfter(ask, time) {
  const events = [];
  let cursor;
  do {
    const page = await ask('history.list', { cursor, limit: 1000 });
    const fresh = page.items.filter((event) => event.time >= time);
    events.push(...fresh);
    cursor = fresh.length === page.items.length && page.cursor;
  } while (cursor);
  return events.reverse();
}
