import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { turn } from '../../adapters/postgres/locks.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { finishesWithin } from '../../src/time.ts';
import { startBank } from '../support/bank.js';
import { expectStatus, send } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { startPostgres, startStandby } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { storedClient } from '../support/records.js';
import { startRelay } from '../support/relay.js';
import { expectQuick503 } from '../support/trouble.js';

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));

/** Where each message of Postgres's protocol ends. */
function endsOfMessages(bytes) {
  const ends = [];
  for (let at = 0; at < bytes.length; ends.push(at)) at += 1 + bytes.readInt32BE(at + 1);
  return ends;
}

describe('Postgres, where', () => {
  let server, admin;
  before(async function () {
    needs(this, 'postgres');
    server = await startPostgres();
    admin = server.connect({ max: 2, application_name: 'admin' });
    await open(admin).registry.find('a');
  });
  after(() => server?.stop());
  afterEach(() => admin?.query(`select pg_terminate_backend(pid, 5000) ${OURS}`));

  const OURS = `from pg_stat_activity where backend_type = 'client backend' and application_name <> 'admin'`;
  const open = (pool) => ownStore(postgresAdapter(pool));
  const column = async (text, pool = admin) => (await pool.query({ text, rowMode: 'array' })).rows.flat();

  /** An instance whose pool has `idle` connections through a relay. */
  async function relayed(idle, options) {
    const relay = await startRelay(server.port);
    const pool = server.connect({ port: relay.port, ...options });
    const store = open(pool);
    await store.registry.find('a');
    for (const client of await times(idle, () => pool.connect())) client.release();
    return { relay, pool, store, ...store };
  }

  describe('an instance vanishes', () => {
    const share = { name: 'changes', size: 100, perCaller: 10 };
    const event = () => ({ id: String(performance.now()), json: 'x'.repeat(3000), caller: 'c', terms: ['t'] });
    const WRITES = {
      'a registration': ({ registry }) =>
        registry.write(storedClient({ softwareId: 'torn' }), { once: { key: randomUUID(), ttl: 60 } }),
      'a suspension': ({ registry }) => registry.index.setSuspended('sandbox:other', true),
      "a firm's suspension": ({ registry }) => registry.index.setSuspended('firm:sandbox:other', true),
      'a batch of history': ({ events }) => events.append(share, [event()]),
      "a grant's record": ({ values }) => values.hold('grant:g', 'v', 60),
    };

    for (const [name, write] of Object.entries(WRITES)) {
      for (const options of name === 'a registration' ? [{}, { pipeline: true }] : [{}]) {
        it(`holds no lock after any part of ${name}, on a pool with ${JSON.stringify(options)}`, async () => {
          const whole = await relayed(1, options);
          let sent = '';
          whole.relay.intercept = (chunk, pass) => {
            sent += chunk;
            pass();
          };
          await write(whole.store);
          const ends = endsOfMessages(Buffer.from(sent, 'latin1'));
          // The lock's number is random, and so is its length.
          const cuts = [1400, ...ends.slice(0, -1), ...ends.map((end) => end - 4)].filter(
            (cut) => cut < sent.length - 3,
          );

          const torn = await times(cuts.length, () => relayed(1, options));
          await times(cuts.length, (index) => {
            const { relay, store } = torn[index];
            let left = cuts[index];
            return new Promise((resolve) => {
              relay.intercept = (chunk, pass, link) => {
                pass(Math.max(0, left));
                left -= chunk.length;
                if (left <= 0) resolve(link.vanish());
              };
              write(store).then(resolve, () => {});
            });
          });
          await sleep(100);
          const locks = `select locktype from pg_locks where locktype <> 'virtualxid' and pid in (select pid ${OURS})`;
          expect(await column(locks)).to.deep.equal([]);
          await write(open(admin));
          for (const { pool } of torn) pool.end();
        });
      }
    }

    it('holds no lock while it fails to take a long value', async () => {
      const { relay, values } = await relayed(1);
      const long = 'x'.repeat(2 ** 24);
      await admin.query(`insert into obie_dcr.records values ('long', $1, 'infinity')`, [long]);
      let beforeCommit = 0;
      let hasCommitted = false;
      relay.interceptReply = (chunk, pass) => {
        hasCommitted ||= chunk.includes('COMMIT');
        if (!hasCommitted) beforeCommit += chunk.length;
        pass();
      };
      expect((await values.hold('long', 'short', 60)) === long).to.equal(true);
      expect(beforeCommit).to.be.below(2000);
    });

    it('ends the transaction that it had opened', async () => {
      const { relay, pool, values } = await relayed(1);
      relay.intercept = (chunk, pass, link) => (chunk.includes('insert into') ? link.vanish() : pass());
      await rejection(values.set('k', 'v', 60));
      await pool.end();
      await eventually(
        async () => expect(await column(`select 1 ${OURS} and xact_start is not null`)).to.be.empty,
        3000,
      );
    });
  });

  describe("a software's lock is held", () => {
    async function lock(...softwareIds) {
      const locker = await admin.connect();
      await locker.query('begin');
      for (const id of softwareIds) {
        const [text, number] = turn('"obie_dcr"', 'software', `sandbox:${id}`);
        await locker.query(text, [number]);
      }
      return () => locker.query('commit').finally(() => locker.release());
    }

    for (const [name, softwareIds] of Object.entries({ one: Array(40).fill('stuck'), six: [...'abcdef'] })) {
      it(`serves other clients while registrations wait for ${name}, and writes those when it is free`, async () => {
        const { registry, values } = open(server.connect());
        await registry.find('a');
        const unlock = await lock(...softwareIds);
        let written = 0;
        const waiting = softwareIds.map((softwareId) =>
          registry.write(storedClient({ softwareId }), {}).finally(() => written++),
        );
        try {
          await sleep(100);
          await registry.find('a');
          await values.set('token', 'v', 60);
          expect(await registry.write(storedClient({ softwareId: 'free' }), {})).to.equal('written');
          expect(written).to.equal(0);
        } finally {
          await unlock();
        }
        expect(new Set(await Promise.all(waiting))).to.deep.equal(new Set(['written']));
      });
    }

    it('lets one connection wait for it, and then names the lock and no outage', async () => {
      const pool = server.connect();
      const { registry } = open(pool);
      await registry.find('a');
      const unlock = await lock('stuck');
      const [first] = await times(5, () => rejection(registry.write(storedClient({ softwareId: 'stuck' }), {})));
      await unlock();
      expect(first.cause.message).to.include('lock timeout');
      expect(first.error_description).not.to.include('reached');
      let opened = 0;
      pool.on('connect', () => opened++);
      const unlockAgain = await lock('stuck');
      const waiting = times(5, () => registry.write(storedClient({ softwareId: 'stuck' }), {}));
      await sleep(400);
      await unlockAgain();
      await waiting;
      expect(opened).to.be.at.most(1);
    });
  });

  it("a firm's suspension is being written, its registration waits", async () => {
    const { registry } = open(server.connect());
    const locker = await admin.connect();
    await locker.query('begin');
    const [text, number] = turn('"obie_dcr"', 'firm', 'firm:sandbox:racing');
    await locker.query(text, [number]);
    let outcome;
    const writing = registry.write(storedClient({ orgId: 'racing' }), {}).then(
      (result) => {
        outcome = result;
      },
      (error) => {
        outcome = error;
      },
    );
    try {
      while (!outcome && (await column(`select 1 ${OURS} and wait_event = 'advisory'`)).length === 0);
      expect(outcome).to.equal(undefined);
    } finally {
      await locker.query('commit').finally(() => locker.release());
    }
    await writing;
    expect(outcome).to.equal('written');
  });

  it('an administrator ends a backend in the middle of a read, that read is sent again', async () => {
    const { values } = open(server.connect());
    await values.set('ended', 'v', 60);
    const locker = await admin.connect();
    await locker.query('begin; lock table obie_dcr.records');
    const reading = values.get('ended').catch((error) => error);
    const end = `select pg_terminate_backend(pid) ${OURS} and wait_event = 'relation'`;
    await eventually(async () => expect(await column(end)).to.not.be.empty, 1500).finally(() =>
      locker.query('commit').finally(() => locker.release()),
    );
    expect(await reading).to.equal('v');
  });

  describe('a firewall has dropped the idle connections', () => {
    const DROPS = {
      'in silence': (relay) => {
        for (const link of relay.links) link.vanish();
      },
      'and resets them on use': (relay) => {
        const dropped = new Set(relay.links);
        relay.intercept = (_chunk, pass, link) => (dropped.has(link) ? link.destroy() : pass());
      },
    };
    for (const [name, drop] of Object.entries(DROPS)) {
      it(`${name}: fails no read and no write, alone or together`, async () => {
        const { relay, pool, values } = await relayed(10);
        for (const calls of [
          () => values.get('k'),
          () => values.set('k', 'v', 60),
          () => times(12, (index) => (index % 2 ? values.get('k') : values.set(`k${index}`, 'v', 60))),
        ]) {
          for (const client of await times(10, () => pool.connect())) client.release();
          drop(relay);
          await calls();
        }
      });
    }

    it('does not take a slow read for that, and still notices it afterwards', async () => {
      const { relay, pool, values } = await relayed(3);
      const locker = await admin.connect();
      await locker.query('begin; lock table obie_dcr.records');
      const reading = values.get('none');
      await sleep(1200);
      await locker.query('commit').finally(() => locker.release());
      expect([await reading, pool.totalCount]).to.deep.equal([undefined, 3]);
      DROPS['in silence'](relay);
      await values.get('none');
    });

    it("notices it where the host's query_timeout comes first", async () => {
      const { relay, values } = await relayed(10, { query_timeout: 400 });
      DROPS['in silence'](relay);
      await values.get('none');
    });

    it('does not take a slow link for that more than once', async () => {
      const { relay, pool, values } = await relayed(1);
      relay.intercept = (_chunk, pass) => setTimeout(pass, 600);
      await eventually(() => values.get('k'));
      let opened = 0;
      pool.on('connect', () => opened++);
      await values.set('k', 'v', 60);
      expect(opened).to.equal(0);
    });
  });

  describe('a commit is in trouble', () => {
    it('undoes one that starts in time and ends too late', async () => {
      const { relay, values } = await relayed(1);
      await admin.query(`create function slow() returns trigger language plpgsql as 'begin perform pg_sleep(1); return new; end';
        create trigger slow before insert on obie_dcr.records for each row when (new.key = 'late') execute function slow()`);
      relay.intercept = (chunk, pass) => setTimeout(pass, chunk.includes('insert into') ? 1200 : 0);
      await rejection(values.set('late', 'v', 60));
      await sleep(600);
      expect(await column(`select 1 from obie_dcr.records where key = 'late'`)).to.be.empty;
    });

    it('serves a read that waited behind one which was reset, on a pool of two', async () => {
      const { relay, values } = await relayed(1, { max: 2 });
      let reading;
      relay.intercept = (chunk, pass, link) => {
        if (!chunk.includes('insert into')) return pass();
        reading = values.get('none');
        link.destroy();
      };
      await rejection(values.set('k', 'v', 60));
      await reading;
    });
  });

  describe('a connection takes 2.2 seconds to open', () => {
    it('gives it to the next call, which has begun to open its own', async () => {
      const relay = await startRelay(server.port);
      const greeted = new WeakSet();
      relay.intercept = (_chunk, pass, link) =>
        greeted.has(link) ? pass() : setTimeout(pass, 2200, void greeted.add(link));
      const { values } = open(server.connect({ port: relay.port }));
      await times(3, (index) => rejection(values.set(`k${index}`, 'v', 60)));
      await times(8, (index) => values.set(`k${index}`, 'v', 60));
    });

    it('waits so long for only one, and serves as soon as new connections work', async () => {
      const { relay, pool, values } = await relayed(1);
      relay.intercept = (_chunk, _pass, link) => link.vanish();
      await times(15, () => rejection(values.get('k')));
      await eventually(() => expect(pool.totalCount).to.equal(1), 3000);
      relay.mend();
      await values.get('k');
      await eventually(() => expect(pool.totalCount).to.equal(pool.idleCount), 12_000);
    });

    it('holds up neither a small pool nor its end for one that never opens', async () => {
      const { relay, pool, values } = await relayed(1, { max: 2 });
      relay.intercept = (_chunk, _pass, link) => link.vanish();
      await rejection(values.get('k'));
      relay.mend();
      await values.get('k');
      expect(pool.totalCount).to.equal(2);
      expect(await finishesWithin(pool.end(), 1000)).to.equal(true);
    });
  });
});

describe('Postgres, where the only synchronous standby crashes', () => {
  it('keeps to its share of backends and reads on, and gives each write that lands its event', async function () {
    needs(this, 'postgres');
    const server = await startPostgres();
    const standby = await startStandby(server);
    const admin = server.connect({ max: 1, application_name: 'admin' });
    const bank = await startBank({ config: { adapter: postgresAdapter(server.connect({ max: 16 })) } });
    const { applications, history } = bank.dcr;
    const [reader, updated, deleted, suspended, erring] = await times(5, () => bank.onboard());
    await bank.dcr.close();
    await standby.kill();

    let most = 0;
    let isAway = true;
    const counting = (async () => {
      for (; isAway && !admin.ending; await sleep(50)) {
        const { rowCount } = await admin.query(
          `select from pg_stat_activity where backend_type = 'client backend' and application_name <> 'admin'`,
        );
        most = Math.max(most, rowCount);
      }
    })();
    await Promise.all([
      ...[
        () => bank.register(reader.tpp),
        updated.update,
        deleted.remove,
        () => bank.manage(erring.tpp, 'GET', reader.id, erring.token),
      ].map(expectQuick503),
      rejection(applications.suspend(suspended.id, { reason: 'Fraud' })),
    ]);
    for (let round = 0; round < 3; round++) {
      // Ten handshakes on a busy machine would count against the time limit.
      await times(10, () => send(reader.tpp, `${bank.issuer}/jwks`));
      const tokens = times(10, () => expectQuick503(reader.takeToken));
      await sleep(500);
      expectStatus(await reader.read(), 200);
      expect(await bank.introspect(reader.token)).to.include({ active: true });
      await tokens;
    }
    expect((await bank.dcr.health()).ok).to.equal(false);
    isAway = false;
    await counting;
    expect(most).to.be.within(6, 8);

    const changes = (events) =>
      events
        .map(({ type }) => type)
        .filter((type) => !type.includes('refused'))
        .sort();
    expect(changes(bank.events)).to.deep.equal(Array(5).fill('registered'));
    await standby.start();
    const all = ['deleted', ...Array(6).fill('registered'), 'suspended', 'token_revoked', 'updated'];
    await eventually(async () => expect(changes((await history.list({ limit: 1000 })).items)).to.deep.equal(all));
    expect(changes(bank.events)).to.deep.equal(all);
    await eventually(async () =>
      expect((await history.latest(suspended.id)).suspension).to.include({ reason: 'Fraud' }),
    );
    expect((await applications.list()).items).to.have.length(5);
    expectStatus(await reader.takeToken(), 200);
    await Promise.all([server.stop(), standby.stop()]);
  });
});
