import type { PoolClient } from 'pg';

/** Says when the caller has stopped waiting. A call waits for one thing at a time, and `abandon` ends that wait. */
export interface Patience {
  isOver: boolean;
  abandon?: () => void;
}

/** Without a goodbye, which a connection that hangs would never finish. */
export function cut(client: PoolClient): void {
  client.connection.stream.destroy();
}

/** Takes a connection that is lent to us out of the pool. */
export function drop(client: PoolClient): void {
  client.release(true);
  cut(client);
}

function bytesRead(client: PoolClient): unknown {
  return Reflect.get(client.connection.stream, 'bytesRead');
}

/** A connection of the pool's, while one call has it. */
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

  /** One round trip. It fails with the connection, with the caller's patience, or if no byte comes in `silenceMs`. */
  ask<T>(send: (client: PoolClient) => Promise<T>, silenceMs?: number): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<T>((resolve, reject) => {
      this.#fail = reject;
      this.#patience.abandon = () => reject(new Error('no reply'));
      if (this.#patience.isOver) throw new Error('no reply');
      const listen = (): unknown => this.isSilent && reject(new Error('no reply'));
      // After the sockets have been read, in case it was this process that stalled.
      if (silenceMs) timer = setTimeout(() => setImmediate(listen), silenceMs);
      send(this.#client).then(resolve, reject);
    }).finally(() => clearTimeout(timer));
  }

  /** Unless `keep`, the pool closes it. */
  giveBack(keep = true): void {
    this.#client.off('error', this.#onError).release(!keep);
    this.#onEnd();
  }

  /**
   * After a failure, as it may be in a transaction or lead to an old primary. Its backend may outlive it, and counts as
   * ours until `backendsEnd`.
   */
  discard(backendsEnd?: Promise<unknown>): void {
    drop(this.#client);
    this.#onEnd(backendsEnd);
  }
}
