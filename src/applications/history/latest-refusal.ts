import { type AuditEvent, isInBrowser, isRefusal, type LoggedEvent } from '../../domain/audit.ts';
import { isStoredTpp, type StoredClient, softwareOf } from '../../domain/client.ts';
import { RANK_DIGITS, type Store } from '../../storage/contract.ts';
import type { History } from '../api.ts';

const YEAR = 365 * 86_400;

/** How many clients may be waiting, and how many are written between two batches of events. */
const [MAX_WAITING, STEP] = [10_000, 20];

/** A refusal, or with no `json`, the client's deletion. The ids give their order. */
interface Latest {
  readonly id: string;
  readonly json?: string;
}

const refusalKey = (clientId: string): string => `history:refusal:${clientId}`;

async function write({ values, registry }: Store, clientId: string, { id, json }: Latest): Promise<void> {
  if (json) await values.advance(refusalKey(clientId), id + json, YEAR);
  // A refusal can race with the client's deletion. If the deletion came first, nothing else would remove the key.
  if (!json || !(await registry.find(clientId))) await values.delete(refusalKey(clientId));
}

/** A client's latest refusal has a key of its own, which outlives the bounded history. These wait to be written. */
export class LatestRefusals {
  readonly #waiting = new Map<string, Latest>();

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  get isBehind(): boolean {
    return this.#waiting.size >= STEP;
  }

  note(event: AuditEvent, { id, json }: LoggedEvent): void {
    const { type, clientId } = event;
    if (clientId === undefined) return;
    if (type === 'deleted') this.#keep(clientId, { id });
    else if (isRefusal(event) && !isInBrowser(event)) this.#keep(clientId, { id, json });
  }

  #keep(clientId: string, latest: Latest): void {
    const waiting = this.#waiting.get(clientId);
    if (waiting ? waiting.id < latest.id : this.#waiting.size < MAX_WAITING) this.#waiting.set(clientId, latest);
  }

  /** A write that fails goes to the back, so that it blocks no other. */
  async send(store: Store): Promise<void> {
    let left = Math.min(this.#waiting.size, STEP);
    for (const [clientId, latest] of this.#waiting) {
      if (left-- === 0) break;
      this.#waiting.delete(clientId);
      await write(store, clientId, latest).catch((error) => {
        this.#keep(clientId, latest);
        throw error;
      });
    }
  }
}

export async function readLatest(
  { values, registry }: Store,
  stored: StoredClient | undefined,
): ReturnType<History['latest']> {
  if (!isStoredTpp(stored)) return {};
  const { payload } = stored;
  const [ranked, status] = await Promise.all([
    values.get(refusalKey(payload.client_id)),
    registry.status(softwareOf(payload)),
  ]);
  const refusal: AuditEvent | undefined = ranked === undefined ? undefined : JSON.parse(ranked.slice(RANK_DIGITS));
  return {
    // The refusal may be that of an earlier client with the same id.
    ...(refusal?.softwareId === payload.software_id && { refusal }),
    ...(status?.suspended && status.event && { suspension: status.event }),
  };
}
