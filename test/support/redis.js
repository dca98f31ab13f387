import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Cluster, Redis } from 'ioredis';
import { atEnd, eventually, freePort, launch, listening, tempFolder } from './cleanup.js';

const HOST = '127.0.0.1';

function tracked(client) {
  client.on('error', () => {});
  atEnd(() => client.disconnect());
  return client;
}

/**
 * A real redis-server. `start` brings it back on the same port and files after `stop` or `kill`. A `cluster` node has
 * its second port as `bus`.
 */
export async function startRedis(settings = [], { sentinel = false, cluster = false } = {}) {
  const folder = tempFolder();
  const file = join(folder, 'redis.conf');
  const port = await freePort();
  const bus = cluster ? await freePort() : undefined;
  const own = [...(sentinel ? [] : ['save ""']), ...(cluster ? ['cluster-enabled yes', `cluster-port ${bus}`] : [])];
  writeFileSync(file, [`port ${port}`, `bind ${HOST}`, `dir ${folder}`, ...own, ...settings].join('\n'));
  const server = {
    port,
    bus,
    folder,
    url: `redis://${HOST}:${port}`,
    connect: (options) => tracked(new Redis({ host: HOST, port, ...options })),
    async start() {
      server.process = launch('redis-server', [file, ...(sentinel ? ['--sentinel'] : [])]);
      await listening(server.process, /Ready to accept|\+monitor/);
    },
    stop: () => server.process.stop(),
    kill: () => server.stop(),
    pause: () => server.process.kill('SIGSTOP'),
    resume: () => server.process.kill('SIGCONT'),
  };
  await server.start();
  return server;
}

/** Waits until a replica has all that `master` has now. WAIT counts from the last write of its own connection. */
export async function replicated(master) {
  const admin = master.connect();
  await admin.set('replicated', 1, 'PX', 1);
  expect(await admin.wait(1, 20_000)).to.equal(1);
  admin.disconnect();
}

/** A master, a replica and one sentinel. */
export async function startSentinel() {
  const master = await startRedis(['repl-diskless-sync-delay 0']);
  const replica = await startRedis([`replicaof ${HOST} ${master.port}`]);
  await replica.process.printed(/Finished with success/);
  const sentinel = await startRedis(
    [`sentinel monitor bank ${HOST} ${master.port} 1`, 'sentinel down-after-milliseconds bank 1500'],
    { sentinel: true },
  );
  await sentinel.process.printed(/\+slave/);
  return {
    master,
    replicated: () => replicated(master),
    connect: () => tracked(new Redis({ sentinels: [{ host: HOST, port: sentinel.port }], name: 'bank' })),
    stop: () => Promise.all([master, replica, sentinel].map((server) => server.stop())),
  };
}

/** Three masters. */
export async function startCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    const server = await startRedis([], { cluster: true });
    const admin = server.connect();
    await admin.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    await admin.call('CLUSTER', 'SET-CONFIG-EPOCH', nodes.length + 1);
    for (const other of nodes) await admin.call('CLUSTER', 'MEET', HOST, other.server.port, other.server.bus);
    nodes.push({ server, admin });
  }
  for (const { admin } of nodes)
    await eventually(async () => expect(await admin.call('CLUSTER', 'INFO')).to.include('cluster_state:ok'));
  return {
    nodes: nodes.map(({ admin }) => admin),
    connect: (options) => tracked(new Cluster([{ host: HOST, port: nodes[0].server.port }], options)),
    /** Gives a master a replica, freezes the master, and promotes the replica. */
    async failOver(index) {
      const master = nodes[index];
      const server = await startRedis([], { cluster: true });
      const admin = server.connect();
      for (const other of nodes) await admin.call('CLUSTER', 'MEET', HOST, other.server.port, other.server.bus);
      await master.admin.config('SET', 'repl-diskless-sync-delay', '0');
      await eventually(async () => admin.call('CLUSTER', 'REPLICATE', await master.admin.call('CLUSTER', 'MYID')));
      await server.process.printed(/Finished with success/);
      const id = await admin.call('CLUSTER', 'MYID');
      const others = nodes.filter((node) => node !== master);
      for (const other of others)
        await eventually(async () => expect(await other.admin.call('CLUSTER', 'NODES')).to.include(id));
      await eventually(async () => expect(await admin.call('CLUSTER', 'INFO')).to.include('cluster_slots_ok:16384'));
      nodes.push({ server });
      master.server.process.kill('SIGSTOP');
      await admin.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
      for (const other of others)
        await eventually(async () =>
          expect((await other.admin.call('CLUSTER', 'SLOTS')).map(([, , [, port]]) => port)).to.include(server.port),
        );
    },
    stop: () => Promise.all(nodes.map(({ server }) => server.stop())),
  };
}
