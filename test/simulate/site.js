import { eventually } from '../support/cleanup.js';
import { startInstance } from '../support/instances.js';
import { pathOf } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { STORES } from '../support/stores.js';

export const LIMIT = 3;
const RECOVERY_MS = 30_000;

/** A real store, and two instances that each reach it through a relay. */
export class Site {
  relays = [];
  /** An instance that is down or shutting down has no place here. */
  serving = [];
  /** All that have run since the last `look`. */
  #instances = new Set();
  #lastLook = '';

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
    const instance = await startInstance({ store: this.store, url, options });
    this.serving[index] = Object.assign(instance, { underWay: new Set() });
    this.#instances.add(instance);
  }

  /** With `isGraceful`, as the deployment page says. Otherwise its machine vanishes, and closes no connection. */
  async restartInstance(index, isGraceful) {
    const instance = this.serving[index];
    this.serving[index] = undefined;
    if (isGraceful) {
      await Promise.allSettled(instance.underWay);
      instance.mayHaveLostEvents = !(await instance.ask('close'));
    } else {
      instance.mayHaveLostEvents = true;
      for (const link of this.relays[index].links) link.vanish();
    }
    await instance.child.stop();
    await this.#startInstance(index);
  }

  async restartStore() {
    await this.server.kill();
    await this.server.start();
  }

  /** Connections that have vanished stay so, with whatever the store holds for them. */
  async #recover() {
    for (const relay of this.relays) relay.mend();
    await Promise.all(this.serving.map((instance) => this.#caughtUp(instance)));
  }

  #caughtUp(instance) {
    return eventually(async () => {
      const isWell = (await instance.ask('health')).ok && (await instance.ask('close'));
      if (!isWell) throw new Error('An instance has not recovered and written its events, though no fault is left');
    }, RECOVERY_MS);
  }

  /** The state by each way of reading it, and the events since the last look. */
  async look(softwareIds) {
    await this.#recover();
    const retried = (read) => eventually(read, RECOVERY_MS);
    const views = await Promise.all(this.serving.map(({ ask }) => retried(() => viewOf(ask))));
    const history = await retried(() => eventsAfter(this.serving[0].ask, softwareIds, this.#lastLook));
    this.#lastLook = new Date().toISOString();
    const heard = [...this.#instances].flatMap(({ events, mayHaveLostEvents }) =>
      events.splice(0).map((event) => ({ event, mayBeLost: mayHaveLostEvents })),
    );
    const mayLackEvents = [...this.#instances].some(({ mayHaveLostEvents }) => mayHaveLostEvents);
    this.#instances = new Set(this.serving);
    return { views, history, heard, mayLackEvents };
  }

  /** As the store's keepalives would in the end. */
  dropVanished() {
    for (const { links } of this.relays) for (const link of links) if (link.hasVanished) link.end();
  }

  stop() {
    return Promise.all([this.server, ...this.serving.map((instance) => instance?.child)].map((each) => each?.stop()));
  }
}

async function viewOf(ask) {
  const exported = await ask('applications.export');
  const list = async (status) => (await ask('applications.list', { status, limit: 1000 })).items;
  const listed = await list();
  return {
    exported,
    listed,
    filtered: await list('suspended'),
    got: await Promise.all(listed.map(({ clientId }) => ask('applications.get', clientId))),
    latest: await Promise.all(listed.map(({ clientId }) => ask('history.latest', clientId))),
  };
}

/** Oldest first for each software. */
async function eventsAfter(ask, softwareIds, time) {
  const events = [];
  for (const search of softwareIds) {
    let cursor;
    do {
      const page = await ask('history.list', { search, cursor, limit: 500 });
      const fresh = page.items.filter((event) => event.time >= time);
      events.push(...fresh);
      cursor = fresh.length === page.items.length && page.cursor;
    } while (cursor);
  }
  return events.reverse();
}
