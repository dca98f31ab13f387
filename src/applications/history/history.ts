import { RANK_DIGITS, type Store } from '../../storage/contract.ts';
import { shown, textOf } from '../../text.ts';
import type { History } from '../api.ts';
import { ApplicationsError, readPaging } from '../arguments.ts';
import type { BackOffice } from '../back-office.ts';
import { findEvents } from './find-events.ts';
import { readLatest } from './latest-refusal.ts';

const CURSOR = new RegExp(`^\\d{${RANK_DIGITS}}$`);
/** How long a read waits for this instance's own events, so that an operator sees what they have just done. */
const OWN_EVENTS_MS = 300;

const offices = new WeakMap<History, () => BackOffice>();

/** Whether the option `history` is `false`. The console warns of it, or staff would think that nothing had happened. */
export function isTurnedOff(history: History): boolean {
  return offices.get(history)?.().settings.history === false;
}

/** `office` is a function, because the store is known only once the provider is configured. */
export function createHistory(office: () => BackOffice): History {
  async function upToDate(): Promise<Store> {
    const { store, audit } = office();
    await audit.stored(OWN_EVENTS_MS);
    return store;
  }

  const history: History = {
    async list(query = {}) {
      const { search, cursor, limit } = readPaging(query, CURSOR);
      const { refusals = false, filter = () => true } = query;
      if (typeof refusals !== 'boolean')
        throw new ApplicationsError(`refusals is ${shown(refusals)}; it must be true or false`);
      if (typeof filter !== 'function')
        throw new ApplicationsError(`filter is ${shown(filter)}; it must be a function`);
      const found = await findEvents(await upToDate(), { search, refusals, filter, cursor }, limit + 1);
      const items = found.slice(0, limit).map(({ event }) => event);
      return { items, ...(found.length > limit && { cursor: found[limit - 1]?.id }) };
    },
    async latest(clientId) {
      const store = await upToDate();
      return readLatest(store, textOf(clientId) ? await office().clients.find(clientId) : undefined);
    },
  };
  offices.set(history, office);
  return history;
}
