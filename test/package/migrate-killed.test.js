import { expect } from 'chai';
import { ownStore } from '../../src/storage/adapter.ts';
import { rejection } from '../support/cleanup.js';
import { encrypting } from '../support/encrypting.js';
import { fixture, LOADERS, upgrade } from '../support/fixtures.js';
import { DUMPS, written } from '../support/old-stores.js';
import { needs } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { STORES } from '../support/stores.js';

const FIXTURES = {
  Redis: { 0.1: fixture('format-1'), 0.2: { ...written, ...written.Redis } },
  Postgres: { 0.1: fixture('postgres-1'), 0.2: { ...written, ...written.Postgres } },
};
/** Starts each command that writes. A process that is killed may have sent only some of a batch of them. */
const WRITES = {
  Redis: /\*\d+\r\n\$\d+\r\n(?:set|hdel|zrem|eval|evalsha|del\r\n\$\d+\r\n(?!\S*probe))/g,
  Postgres: /^.*?(?:insert|update|delete|drop|\[\]\0\0\0\f)/gs,
};

for (const [name, { program, start, adapter }] of Object.entries(STORES)) {
  for (const [release, old] of Object.entries(FIXTURES[name])) {
    it(`migrate, cut off before each write to what ${release} stored in ${name}, ends the same when run again`, async function () {
      needs(this, program);
      // With no append-only file, whose every write would wait for the disk.
      const server = await start([]);
      // ioredis then loads and dumps a fixture in a few writes. pg ignores the option.
      const admin = server.connect({ enableAutoPipelining: true });
      const run = (ours) => upgrade(ours, encrypting(ours));
      /** A migrated status has a random revision. */
      const result = async (ours) => [
        (await DUMPS[name](admin)).map((line) =>
          /parties|^statuses/.test(line) ? line.replace(/\b[\da-f]{12}\b/g, '') : line,
        ),
        (await ownStore(ours).registry.list(undefined, 9)).map(({ summary }) => summary),
      ];
      const { adapter: whole } = await LOADERS[name](admin, old);
      const before = await DUMPS[name](admin);
      await run(whole);
      const expected = await result(whole);

      let writes = 0;
      for (; ; writes++) {
        await LOADERS[name](admin, old);
        const relay = await startRelay(server.port);
        const connection = server.connect({ port: relay.port });
        let left = writes;
        const killed = new Promise((resolve) => {
          relay.intercept = (chunk, pass, link) => {
            const starts = [...chunk.matchAll(WRITES[name])].map(({ index }) => index);
            if (starts.length > left) {
              pass(starts[left]);
              relay.intercept = () => {};
              resolve(link.vanish());
            } else pass();
            left -= starts.length;
          };
        });
        const isKilled = await Promise.race([killed, run(adapter(connection)).then(() => false)]);
        if (name === 'Redis') connection.disconnect();
        else connection.end();
        for (const link of relay.links) link.end();
        if (!isKilled) break;

        const ours = adapter(admin);
        const { cause } = await rejection(ownStore(ours).registry.find('a'));
        expect(cause.message).to.include('migrate');
        if (!cause.message.includes('partly'))
          expect(await DUMPS[name](admin), 'the marker is first').to.deep.equal(before);
        await run(ours);
        expect(await result(ours), `after ${writes} writes`).to.deep.equal(expected);
      }
      expect(writes).to.be.above(10);
      await server.stop();
    });
  }
}
