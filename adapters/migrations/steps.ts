import { isDeepStrictEqual } from 'node:util';
import { toLogged } from '../../src/applications/history/logged-event.ts';
import type { AuditEvent } from '../../src/domain/audit.ts';
import { isTpp, type Payload, type Tpp } from '../../src/domain/client.ts';
import { newRevision, storing } from '../../src/storage/changes.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { recordKey, withoutValue } from '../../src/storage/model-adapter.ts';
import { type OldClient, type OldRecord, type OldStore, STEP } from './format-1.ts';

/** What the plugin keeps in a store for itself: chains, held answers and refusals, and used assertions. */
const OWN_RECORDS = ['certificate:', 'answer:', 'unlisted:', 'history:refusal:', 'assertion:'];

/** One store in format 1, and where its TPPs go. */
export interface Move {
  readonly from: OldStore;
  /** The bank's store, if `from` is behind the provider's `Client` adapter. Otherwise `from` itself. */
  readonly to: OldStore;
  /** Whether `to` has clients of its own in format 1. */
  readonly isToOld: boolean;
  /** Gives a stored client if it is a TPP. */
  open(client: OldClient): Promise<Tpp | undefined>;
}

/** Each step yields how many records it has just dealt with. */
type Counts = AsyncGenerator<number>;

/**
 * The event behind a status. 0.2 noted it with the status. 0.1 left only the history's copy, also when it changed a
 * status that 0.2 had noted.
 */
function causeOf(suspended: boolean, noted?: AuditEvent, recorded?: AuditEvent): AuditEvent | undefined {
  const [note, copy] = [noted, recorded].map((event) =>
    event?.type === (suspended ? 'suspended' : 'resumed') ? event : undefined,
  );
  if (!note || !copy) return note ?? copy;
  const isSame = isDeepStrictEqual([note.actor, note.reason], [copy.actor, copy.reason]);
  return copy.time > note.time && !isSame ? copy : note;
}

/** As in 0.2, a suspension counts if either store has it. */
export async function* moveStatuses({ from, to }: Move, isDry: boolean): Counts {
  const { suspended: parties, notes } = await from.statuses();
  if (isDry) return yield parties.size;
  const { registry } = to.store;
  for (const party of new Set([...parties, ...notes.keys()])) {
    const suspended = parties.has(party);
    const [current, ranked] = await Promise.all([
      registry.status(party),
      from.store.values.get(`history:status:${party}`),
    ]);
    if (!current || (suspended && !current.suspended)) {
      const recorded = ranked && JSON.parse(ranked.slice(RANK_DIGITS));
      const event = causeOf(suspended, JSON.parse(notes.get(party) || '{}').event, recorded);
      await registry.setStatus(party, { suspended, revision: newRevision(), replaces: current?.revision, event });
    }
    yield Number(suspended);
  }
}

/** TPPs go to the registry, and the host's clients become records of the adapter. Counts the TPPs. */
export async function* moveClients({ from, to, isToOld, open }: Move, isDry: boolean): Counts {
  const all = await from.clientKeys();
  while (all.length > 0) {
    const keys = all.splice(0, STEP);
    const opened: { client: OldClient; tpp: Tpp }[] = [];
    const hosts: OldClient[] = [];
    for (const client of (await from.readClients(keys)).flatMap((each) => each ?? [])) {
      const tpp = await open(client);
      if (tpp) opened.push({ client, tpp });
      else hosts.push(client);
    }
    const mayClash = isToOld && opened.some(({ client, tpp }) => from !== to || client.id !== tpp.client_id);
    const rivals = mayClash ? await to.readClients(opened.map(({ tpp }) => tpp.client_id)) : [];
    const tpps = opened.flatMap(({ client: { json, certificate }, tpp }, at) => {
      const rival = rivals[at]?.json ?? json;
      // As in 0.2, the store's own version wins. With the same text, the two adapters may be on the same data.
      return rival !== json && isTpp(JSON.parse(rival)) ? [] : { change: storing(tpp, undefined), certificate };
    });
    if (!isDry) {
      if (tpps.length > 0) await to.addClients(tpps);
      for (const { id, json } of hosts) await from.store.values.set(recordKey('Client', id), json, undefined);
      await from.dropClients(keys);
    }
    yield tpps.length;
  }
}

export async function* moveHistory({ from, to }: Move): Counts {
  for await (const batch of from.takeEvents()) {
    await to.store.events.append(batch.map(({ id, json }) => toLogged(JSON.parse(json), id)));
    yield batch.length;
  }
}

/** These are the same in both formats, so they are only copied from a second store. The bank's store keeps its own. */
export async function* copyOwnRecords({ from, to }: Move): Counts {
  if (from === to) return;
  for (const [prefix, newPrefix] of [
    ...OWN_RECORDS.map((each) => [each, each] as const),
    [from.jtiPrefix, to.jtiPrefix] as const,
  ]) {
    for await (const batch of from.records(prefix)) {
      for (const { key, value, ttl } of batch)
        await to.store.values.claim(newPrefix + key.slice(prefix.length), value, ttl);
      yield batch.length;
    }
  }
}

async function has(old: OldStore, prefix: string, value: RegExp): Promise<boolean> {
  for await (const batch of old.records(prefix)) if (batch.some((record) => value.test(record.value))) return true;
  return false;
}

/** Whether a store has been the provider's adapter, by a field that only ours writes. */
export async function wasAdapter(old: OldStore): Promise<boolean> {
  for (const model of ['ReplayDetection', 'AccessToken', 'RefreshToken'])
    if (await has(old, `${model}:`, /^{"(writeId|grantEpoch)":/)) return true;
  return false;
}

/** Whether it has been behind a wrapper, through which chains were stored as replay records. */
export function wasWrapped(old: OldStore): Promise<boolean> {
  return has(old, 'ReplayDetection:certificate:', /^{"writeId":/);
}

function hashed(model: string, { key, value, ttl }: OldRecord): OldRecord & { from: string } {
  const id = key.slice(model.length + 1);
  const payload: Payload = JSON.parse(value);
  return { from: key, key: recordKey(model, id), value: JSON.stringify(withoutValue(model, id, payload)), ttl };
}

/**
 * A hashed key has `#` where a plain one has `:`, so none is hashed twice. A token keeps its `grantEpoch` and `consumed`,
 * so one that was revoked or used stays so.
 */
export async function* hashTokens(old: OldStore, models: string[], keepsOld: boolean, isDry: boolean): Counts {
  for (const model of models) {
    for await (const batch of old.records(`${model}:`)) {
      const records = batch.filter(({ value }) => value.startsWith('{"')).map((record) => hashed(model, record));
      if (!isDry && records.length > 0) await old.rekey(records, keepsOld);
      yield records.length;
    }
  }
}
