import type { PoolClient } from 'pg';

/** Says when the caller has stopped waiting. A call waits for one thing at a time, and `abandon` ends that wait. */
export interface Patience {
  isOver: boolean;
  abandon?: () => void;
}

/** Destroys the socket. A graceful close would never finish on a connection that hangs. */
export function cut(client: PoolClient): void {
  client.connection.stream.destroy();
}

/** Removes a borrowed connection from the pool, and cuts it. */
export function drop(client: PoolClient): void {
  client.release(true);
  cut(client);
}

function bytesRead(client: PoolClient): unknown {
  return Reflect.get(client.connection.stream, 'bytesRead');
}

/** One call's use of a connection from the pool. */
export class Lease {
  readonly #client: PoolClient;
  readonly #patience: Patience;
  readonly #bytesBefore: unknown;
  readonly #onEnd: (backendsEnd?: Promise<unknown>) => void;
  #fail: (error: Error) => void = () => {};
  readonly #onError = (error: Error): void => this.#fail(error);

  constructor(client: PoolClient, patience: Patience, onEnd: (backendsEnd?: Promise<unknown>) => void) {
    this.#client = client;
    this.#patience = patience;
    this.#bytesBefore = bytesRead(client);
    this.#onEnd = onEnd;
    client.on('error', this.#onError);
  }

  /** Whether Postgres has sent nothing since this call got the connection. */
  get isSilent(): boolean {
    return bytesRead(this.#client) === this.#bytesBefore;
  }

  /** One round trip. It fails if the connection fails, the caller stops waiting, or no byte arrives in `silenceMs`. */
  ask<T>(send: (client: PoolClient) => Promise<T>, silenceMs?: number): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<T>((resolve, reject) => {
      this.#fail = reject;
      this.#patience.abandon = () => reject(new Error('no reply'));
      if (this.#patience.isOver) throw new Error('no reply');
      const listen = (): unknown => this.isSilent && reject(new Error('no reply'));
      // `setImmediate` lets the sockets be read first, in case it was this process that stalled.
      if (silenceMs) timer = setTimeout(() => setImmediate(listen), silenceMs);
      send(this.#client).then(resolve, reject);
    }).finally(() => clearTimeout(timer));
  }

  /** Returns the connection to the pool, which closes it unless `keep` is set. */
  giveBack(keep = true): void {
    this.#client.off('error', this.#onError).release(!keep);
    this.#onEnd();
  }

  /**
   * Closes the connection after a failure, because it may be inside a transaction or lead to an old primary. Its
   * backend may keep running, and counts against our share of the pool until `backendsEnd` settles.
   */
  discard(backendsEnd?: Promise<unknown>): void {
    drop(this.#client);
    this.#onEnd(backendsEnd);
  }
}
