import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { rejection } from '../support/cleanup.js';
import { startPgBouncer, startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { storedClient } from '../support/records.js';
import { startRelay } from '../support/relay.js';

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));
const ODD = ['a"b', 'a\\', '\\"', 'a,b', '{a}', 'null', 'NULL', '', ' a ', 'a\0b', '\x01', 'é🙂', 'x'.repeat(5000)];

describe('calls that share a statement on Postgres', () => {
  let server, admin, schema;
  before(async function () {
    needs(this, 'postgres');
    server = await startPostgres();
    admin = server.connect();
  });
  after(() => server?.stop());
  beforeEach(() => {
    schema = `s${randomUUID().slice(0, 8)}`;
  });
  const open = (pool = admin) => ownStore(postgresAdapter(pool, { schema }));

  /** A store on one connection, and a function that gives what some calls send to Postgres. */
  async function overheard() {
    const relay = await startRelay(server.port);
    const pool = server.connect({ port: relay.port, max: 1 });
    const store = open(pool);
    await store.values.get('k');
    async function sentBy(calls) {
      const chunks = [];
      relay.intercept = (chunk, pass) => chunks.push(chunk) && pass();
      await calls();
      return chunks;
    }
    return { ...store, pool, sentBy };
  }

  it('read in one round trip, with no SQL after the first time, and write in two', async () => {
    const { values, registry, sentBy } = await overheard();
    await registry.find('a');
    for (const read of [values.get, registry.find]) {
      const chunks = await sentBy(() => times(20, (index) => read(`k${index}`)));
      expect(chunks).to.have.length(1);
      expect(chunks[0]).not.to.match(/select|begin|commit/);
    }
    for (const write of [values.set, values.claim])
      expect(await sentBy(() => times(20, () => write(`AccessToken:${randomUUID()}`, 'v', 60)))).to.have.length(2);
  });

  it('are not tried first for a record that is often saved again', async () => {
    const { values, sentBy } = await overheard();
    await values.set('Session:a', 'old', 60);
    expect(await sentBy(() => values.set('Session:a', 'new', 60))).to.have.length(2);
  });

  it('are not sent again on each idle connection where Postgres has refused them', async () => {
    const pool = server.connect();
    const { values } = open(pool);
    await values.get('k');
    for (const client of await times(3, () => pool.connect())) client.release();
    await admin.query(`alter table ${schema}.records rename value to other`);
    await rejection(values.get('k'));
    expect(pool.idleCount).to.equal(2);
  });

  it('are at most 100 to a statement', async () => {
    const { values, sentBy } = await overheard();
    expect(await sentBy(() => times(101, (index) => values.get(`k${index}`)))).to.have.length(2);
  });

  it('take their keys in one order, so that two instances cannot deadlock', async () => {
    const { values } = open();
    await Promise.all(['b', 'a', 'C'].map((key) => values.claim(key, 'v', 60)));
    const { rows } = await admin.query(`select key from ${schema}.records order by ctid`);
    expect(rows.map(({ key }) => key)).to.deep.equal(['C', 'a', 'b']);
  });

  it('each get their own row, whatever its key and value hold', async () => {
    const { values, registry } = open();
    expect(await Promise.all(ODD.map((text) => values.claim(text, text, 60)))).to.deep.equal(ODD.map(() => true));
    await Promise.all(ODD.map((id) => registry.put(id, { id })));
    const asked = ['none', ...ODD, ...ODD.toReversed(), ...Array(120).fill('a,b')];
    const [texts, clients] = await Promise.all([
      Promise.all(asked.map((key) => values.get(key))),
      Promise.all(asked.map((id) => registry.find(id))),
    ]);
    expect(texts).to.deep.equal([undefined, ...asked.slice(1)]);
    expect(clients.map((stored) => stored?.payload.id)).to.deep.equal(texts);
  });

  it('each keep their own time to live', async () => {
    const { values } = open();
    await Promise.all([60, undefined, 7200].map((ttl, index) => values.set(`AccessToken:${index}`, 'v', ttl)));
    const { rows } = await admin.query(`select case when isfinite(expires_at)
      then round(extract(epoch from expires_at - now()) / 60)::int end as minutes from ${schema}.records order by key`);
    expect(rows.map(({ minutes }) => minutes)).to.deep.equal([1, null, 120]);
  });

  it('give each key one winner, among new, used, repeated and expired keys on two instances', async () => {
    const instances = [open(), open(server.connect())];
    await instances[0].values.claim('used', 'first', 60);
    await admin.query(`insert into ${schema}.records values ('expired', 'old', now())`);
    const keys = ['a', 'used', 'b', 'a', 'expired', 'c', 'expired'];
    const winners = await times(2, (index) =>
      Promise.all(
        (index ? keys : keys.toReversed()).map(
          async (key) => (await instances[index].values.claim(key, randomUUID(), 60)) && key,
        ),
      ),
    );
    expect(winners.flat().filter(Boolean).sort()).to.deep.equal(['a', 'b', 'c', 'expired']);
    expect(await instances[1].values.get('used')).to.equal('first');
  });

  it('replace a token that is saved again, and do not wait for its lock to write others', async () => {
    const { values } = open();
    await values.set('RefreshToken:a', 'old', 60);
    const locker = await admin.connect();
    await locker.query(`begin; select from ${schema}.records for update`);
    const again = values.set('RefreshToken:a', 'new', 60);
    await values.set('RefreshToken:b', 'v', 60).finally(() => locker.query('commit').finally(() => locker.release()));
    await again;
    expect(await Promise.all(['a', 'b'].map((id) => values.get(`RefreshToken:${id}`)))).to.deep.equal(['new', 'v']);
  });

  it('do not get a row from a read that was sent before they were made', async () => {
    const relay = await startRelay(server.port);
    const [{ values }, other] = [open(server.connect({ port: relay.port })), open()];
    await values.set('k', 'old', 60);
    const held = new Promise((resolve) => {
      relay.interceptReply = (chunk, pass) => (chunk.includes('old') ? resolve(pass) : pass());
    });
    const first = values.get('k');
    const pass = await held;
    await other.values.set('k', 'new', 60);
    const second = values.get('k');
    pass();
    expect([await first, await second]).to.deep.equal(['old', 'new']);
  });

  it('use the indexes, although the tables were tiny when the plans were made', async () => {
    const { values, registry, pool } = await overheard();
    await registry.put('a', {});
    await values.set('k', 'v', 60);
    await admin.query(`vacuum analyze ${schema}.records, ${schema}.clients`);
    const scans = async () =>
      (await pool.query(`select sum(seq_scan) from pg_stat_xact_user_tables where schemaname = '${schema}'`)).rows;
    // The counts of a session stay in that view while it is in a transaction.
    await pool.query('begin');
    const before = await scans();
    await Promise.all([values.get('k'), registry.find('a')]);
    expect(await scans()).to.deep.equal(before);
    await pool.query('rollback');
  });

  for (const [name, call] of Object.entries({
    read: ({ values }) => values.get('k'),
    write: ({ values }) => values.claim(randomUUID(), 'v', 60),
  })) {
    it(`fail no ${name} after the host has discarded the prepared statements`, async () => {
      const pool = server.connect({ max: 1 });
      const store = open(pool);
      await store.values.set('k', 'v', 60);
      for (let round = 0; round < 3; round++) {
        expect(await call(store)).to.be.oneOf(['v', true]);
        await pool.query('discard all');
      }
    });
  }

  it('go on behind a pooler that keeps no prepared statements, also on an instance that starts later', async function () {
    needs(this, 'pgbouncer');
    const bouncer = await startPgBouncer();
    for (const instance of ['first', 'second']) {
      const pool = bouncer.connect();
      const { values, registry } = open(pool);
      await times(3, () => pool.query('select pg_sleep(0.05)'));
      async function work(id) {
        expect(await registry.write(storedClient({ id, softwareId: id }), {})).to.equal('written');
        expect([await values.claim(id, 'v', 60), await values.get(id)]).to.deep.equal([true, 'v']);
        expect((await registry.find(id)).payload.client_id).to.equal(id);
      }
      await times(6, (index) => work(`${instance}${index}`));
      let closed = 0;
      pool.on('release', (error) => error && closed++);
      await times(6, (index) => work(`${instance}-again${index}`));
      expect(closed, 'it has stopped trying').to.equal(0);
    }
    await bouncer.stop();
  });
});
