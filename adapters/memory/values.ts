import { type KeyValues, RANK_DIGITS } from '../../src/storage/contract.ts';

interface Entry {
  value: string;
  expiresAt: number;
}

const SWEEP_MS = 10_000;

function expiry(ttl: number | undefined): number {
  return ttl === undefined ? Infinity : Date.now() + ttl * 1000;
}

/** No method awaits anything, so each is atomic. */
export class MemoryValues implements KeyValues {
  readonly #entries = new Map<string, Entry>();
  #sweeper: NodeJS.Timeout | undefined;

  #live(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  }

  #store(key: string, value: string, ttl: number | undefined): Entry {
    const entry = { value, expiresAt: expiry(ttl) };
    this.#entries.set(key, entry);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS).unref();
    return entry;
  }

  #sweep(): void {
    const now = Date.now();
    for (const [key, { expiresAt }] of this.#entries) if (expiresAt <= now) this.#entries.delete(key);
    if (this.#entries.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  /** A synchronous `claim`, so that the registry can make it part of an atomic write. */
  claimNow(key: string, value: string, ttl: number | undefined): boolean {
    if (this.#live(key)) return false;
    this.#store(key, value, ttl);
    return true;
  }

  async get(key: string): Promise<string | undefined> {
    return this.#live(key)?.value;
  }

  async set(key: string, value: string, ttl: number | undefined): Promise<void> {
    this.#store(key, value, ttl);
  }

  async claim(key: string, value: string, ttl: number | undefined): Promise<boolean> {
    return this.claimNow(key, value, ttl);
  }

  async hold(key: string, value: string, ttl: number | undefined): Promise<string> {
    const entry = this.#live(key) ?? this.#store(key, value, ttl);
    entry.expiresAt = Math.max(entry.expiresAt, expiry(ttl));
    return entry.value;
  }

  async swap(key: string, expected: string, next: string | undefined): Promise<boolean> {
    const entry = this.#live(key);
    if (entry?.value !== expected) return false;
    if (next === undefined) this.#entries.delete(key);
    else entry.value = next;
    return true;
  }

  async advance(key: string, value: string, ttl: number): Promise<boolean> {
    const held = this.#live(key)?.value ?? '';
    if (held.slice(0, RANK_DIGITS) > value.slice(0, RANK_DIGITS)) return false;
    this.#store(key, value, ttl);
    return true;
  }

  async delete(key: string): Promise<void> {
    this.#entries.delete(key);
  }
}
