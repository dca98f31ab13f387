import { execFile, execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { atEnd, eventually, freePort, launch, listening, tempFolder } from './cleanup.js';
import { pathOf } from './programs.js';
import { sharedFolder } from './shared.js';

const HOST = '127.0.0.1';
const DEBIAN = '/usr/lib/postgresql';
/** Postgres and PgBouncer refuse to run as root. */
const USER = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};

// Debian keeps the server off the PATH. With this, `needs(this, 'postgres')` finds it.
for (const version of existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [])
  process.env.PATH += delimiter + join(DEBIAN, version, 'bin');

function ownFolder(folder = tempFolder()) {
  if (USER.uid) chownSync(folder, USER.uid, USER.gid);
  return folder;
}

/** The files of a new server. A copy of them costs a small part of what `initdb` does. */
export function emptyCluster(encoding = 'UTF8') {
  return sharedFolder(`postgres-${encoding}`, (folder) => {
    const init = ['-D', ownFolder(folder), '-U', 'postgres', '-A', 'trust', '-E', encoding, '--no-locale', '--no-sync'];
    execFileSync(pathOf('initdb'), [...init, '--wal-segsize=1'], { ...USER, cwd: folder, stdio: 'pipe' });
  });
}

function reachedAt(port) {
  return {
    port,
    url: `postgres://postgres@${HOST}:${port}/postgres`,
    connect(options) {
      const pool = new pg.Pool({ host: HOST, port, user: 'postgres', database: 'postgres', ...options });
      // Not awaited: a connection that a test has left hanging would hold it up.
      atEnd(() => void (pool.ending || pool.end()));
      return pool.on('error', () => {});
    },
  };
}

/** Each of Postgres's processes is in a group of its own, so they are found by their parent. */
function childrenOf(parent) {
  return readdirSync('/proc').filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/status`, 'utf8').includes(`\nPPid:\t${parent}\n`);
    } catch {
      return false;
    }
  });
}

/**
 * A real Postgres, with `settings` such as `'max_connections=5'`. `stop` is a shutdown without a checkpoint, `kill` is
 * kill -9 of every process, and `start` brings it back on the same port and files. `pause` freezes it until `resume`.
 */
export async function startPostgres(settings = [], { encoding = 'UTF8' } = {}) {
  const folder = ownFolder();
  await promisify(execFile)('cp', ['-Rp', `${emptyCluster(encoding)}/.`, folder]);
  return serve(folder, await freePort(), settings);
}

/** A real standby of `primary`, which from then on acknowledges no commit without it. `promote` makes it a primary. */
export async function startStandby(primary) {
  const folder = ownFolder();
  const admin = primary.connect();
  const copy = ['-D', folder, '-d', primary.url, '--write-recovery-conf', '--checkpoint=fast', '--no-sync'];
  await promisify(execFile)(pathOf('pg_basebackup'), copy, { ...USER, cwd: folder });
  const standby = await serve(folder, await freePort(), []);
  await admin.query(`alter system set synchronous_standby_names = '*'`);
  await admin.query('select pg_reload_conf()');
  await eventually(async () => {
    const { rowCount } = await admin.query(`select from pg_stat_replication where sync_state = 'sync'`);
    if (rowCount === 0) throw new Error('the standby is not synchronous yet');
  });
  await admin.end();
  return Object.assign(standby, { promote: () => standby.connect().query('select pg_promote()') });
}

async function serve(folder, port, settings) {
  const as = { ...USER, cwd: folder };
  const all = [
    `port=${port}`,
    `listen_addresses=${HOST}`,
    'unix_socket_directories=',
    'shared_buffers=32MB',
    'dynamic_shared_memory_type=mmap',
    ...settings,
  ];

  function signalAll(signal) {
    if (!server.process.kill('SIGSTOP')) return;
    for (const pid of childrenOf(server.process.pid)) process.kill(Number(pid), signal);
    server.process.kill(signal);
  }
  const server = {
    ...reachedAt(port),
    async start() {
      server.process = launch(pathOf('postgres'), ['-D', folder, ...all.flatMap((setting) => ['-c', setting])], as);
      atEnd(server.stop);
      await listening(server.process, /ready to accept (read.only )?connections/);
    },
    async stop() {
      server.resume();
      await server.process.stop('SIGQUIT');
    },
    async kill() {
      signalAll('SIGKILL');
      await server.process.exited;
    },
    pause: () => signalAll('SIGSTOP'),
    resume: () => signalAll('SIGCONT'),
  };
  await server.start();
  return server;
}

/** A Postgres behind a real PgBouncer in transaction mode, which hands each transaction another connection. */
export async function startPgBouncer() {
  const postgres = await startPostgres();
  const port = await freePort();
  const file = join(ownFolder(), 'pgbouncer.ini');
  writeFileSync(
    file,
    `[databases]
postgres = host=${HOST} port=${postgres.port} user=postgres
[pgbouncer]
listen_addr = ${HOST}
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
server_login_retry = 1
`,
  );
  const bouncer = launch(pathOf('pgbouncer'), [file], USER);
  await listening(bouncer, /process up/);
  return { ...reachedAt(port), postgres, stop: () => Promise.all([bouncer.stop(), postgres.stop()]) };
}
