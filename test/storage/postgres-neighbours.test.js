import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { rejection } from '../support/cleanup.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startRelay } from '../support/relay.js';

describe('a write that shares its statement on Postgres', () => {
  let server, admin, schema, relay, values;
  before(async function () {
    needs(this, 'postgres');
    server = await startPostgres();
    admin = server.connect();
  });
  after(() => server?.stop());
  beforeEach(async () => {
    schema = `s${randomUUID().slice(0, 8)}`;
    relay = await startRelay(server.port);
    ({ values } = ownStore(postgresAdapter(server.connect({ port: relay.port }), { schema })));
    await values.claim('used', 'first', 60);
  });

  async function whileDeleting(work) {
    const locker = await admin.connect();
    await locker.query(`begin; delete from ${schema}.records`);
    return work().finally(() => locker.query('rollback').finally(() => locker.release()));
  }

  it("does not wait for another transaction that is changing a neighbour's row", async () => {
    let neighbour;
    await whileDeleting(async () => {
      neighbour = values.claim('used', 'second', 60).catch((error) => error);
      expect(await values.claim('new', 'v', 60)).to.equal(true);
    });
    expect(await neighbour).to.equal(false);
  });

  it("does not fail with a neighbour's value", async () => {
    const [refusal, isWritten] = await Promise.all([
      rejection(values.claim('bad', 'v', 1e13)),
      values.claim('new', 'v', 60),
    ]);
    expect([refusal.status, isWritten]).to.deep.equal([503, true]);
  });

  it('is not written again for a replay beside it', async () => {
    let commits = 0;
    relay.intercept = (chunk, pass) => {
      if (chunk.includes('commit\0') && chunk.startsWith('Q')) commits++;
      pass();
    };
    const won = await Promise.all(['a', 'used', 'b', 'c'].map((key) => values.claim(key, randomUUID(), 60)));
    expect(won).to.deep.equal([true, false, true, true]);
    expect(commits).to.equal(2);
  });

  it('has 2 seconds in all, also where it must then be tried alone', async () => {
    relay.interceptReply = (chunk, pass) => {
      if (!chunk.includes('COMMIT')) return pass();
      relay.mend();
      relay.intercept = () => {};
      sleep(1000).then(() => pass());
    };
    const startedAt = performance.now();
    expect((await rejection(values.claim('used', 'second', 60))).status).to.equal(503);
    expect(performance.now() - startedAt).to.be.below(2800);
  });
});
