import { isDeepStrictEqual } from 'node:util';
import { LIMIT } from './site.js';
import { GONE, versionOf } from './workload.js';

const CHANGES = ['registered', 'updated', 'deleted', 'imported', 'suspended', 'resumed'];

const tagOf = ({ interactionId, actor }) => interactionId ?? actor.name;
const named = ({ type, tag, result, says = '' }) => `${type} ${tag} (${result}) ${says}`;
const clientsIn = ({ views: [{ exported }] }) => exported.flatMap(({ client }) => client ?? []);

/** What each key holds: a software's or a firm's status, or a client's version. */
function stateOf(look, parties) {
  const suspended = look.views[0].exported.flatMap(({ type, softwareId, orgId }) =>
    type === 'suspension' ? softwareId || orgId : [],
  );
  return new Map([
    ...parties.map((id) => [id, suspended.includes(id) ? 'suspended' : 'active']),
    ...clientsIn(look).map((client) => [client.client_id, versionOf(client)]),
  ]);
}

/**
 * The changes that the history has, oldest first, each with its call. Every other check takes these for all that
 * happened, so it fails if the history has too much or too little.
 */
function writesIn(history, calls) {
  return history.map((event) => {
    const call = calls.find(({ tag }) => tag === tagOf(event)) ?? {};
    const isStatus = event.type === 'suspended' || event.type === 'resumed';
    const key = isStatus ? (event.softwareId ?? event.orgId) : event.clientId;
    return { ...call, event, key, isSure: call.result === 'acknowledged' };
  });
}

/**
 * What `key` may have held at some moment of a call. A change that got 503 may land at any later time, but never after a
 * change that began once it had ended.
 */
function possible(key, call, { writes, first, stale }) {
  const start = stale && call.start > stale.from && call.start < stale.to ? stale.from : call.start;
  const own = [{ value: first.get(key) ?? GONE, start: -1, end: -1 }, ...writes.filter((write) => write.key === key)];
  const isReplaced = (write) => own.some((next) => next.isSure && next.start > write.end && next.end < start);
  return own.filter((write) => write.start < call.end && !isReplaced(write)).map(({ value }) => value);
}

/** Nothing deleted or suspended is served, and nothing that is there is refused. */
function* checkAnswers(round) {
  for (const call of round.calls) {
    if (call.isUnexpected) yield `An answer that the workload cannot explain: ${named(call)}`;
    const { present, stopped, ...saw } = call.saw ?? {};
    if (present && possible(present, call, round).every((value) => value === GONE))
      yield `A deleted client was served: ${named(call)}`;
    if (stopped && !stopped.some((party) => possible(party, call, round).includes('suspended')))
      yield `Nothing was suspended: ${named(call)}`;
    for (const [key, value] of Object.entries(saw)) {
      const values = possible(key, call, round);
      if (!values.includes(value)) yield `${named(call)} found ${key} ${value}, which was ${values.join(' or ')}`;
    }
  }
}

/** No registration passes the limit, and none is refused below it. */
function* checkLimit(round) {
  const { calls, writes, before } = round;
  for (const call of calls.filter(({ type }) => type === 'registered')) {
    const ids = new Set([
      ...clientsIn(before).flatMap((client) => (client.software_id === call.softwareId ? client.client_id : [])),
      ...writes.flatMap(({ key, event }) =>
        event.softwareId === call.softwareId && key === event.clientId ? key : [],
      ),
    ]);
    const states = [...ids].map((id) => possible(id, call, round));
    const least = states.filter((values) => !values.includes(GONE)).length;
    const most = states.filter((values) => values.some((value) => value !== GONE)).length;
    if (call.result === 'acknowledged' && least >= LIMIT) yield `${named(call)} came after ${least} clients`;
    if (/limit of/.test(call.says) && most < LIMIT) yield `${named(call)} came after only ${most} clients`;
  }
}

/** The history, played from the last state, keeps every rule and leads to the new state. No late change undid another. */
function* checkStory(round) {
  const { writes, first, last, after } = round;
  const told = new Map(first);
  for (const write of writes) {
    const { event, key, value } = write;
    const isThere = (told.get(key) ?? GONE) !== GONE;
    const isAllowed = { registered: !isThere, imported: !isThere, updated: isThere, deleted: isThere }[event.type];
    if (isAllowed === false) yield `${named(write)} came when its client was ${told.get(key) ?? GONE}`;
    told.set(key, value);
  }
  for (const key of new Set([...told.keys(), ...last.keys()])) {
    const [expected, found] = [told, last].map((state) => state.get(key) ?? GONE);
    if (expected !== found) yield `The history of ${key} leads to ${expected}, and the store has ${found}`;
    const values = possible(key, { start: Infinity, end: Infinity }, round);
    if (!values.includes(found)) yield `${key} is ${found}, and was left ${values.join(' or ')}`;
  }
  for (const { target, event } of after.views[0].suspensions) {
    const cause = writes.findLast(({ key }) => key === (target.softwareId ?? target.orgId));
    if (cause && !isDeepStrictEqual(event, cause.event)) yield `${cause.key} does not show its last suspension`;
  }
}

function* checkWinners({ winners, after }) {
  for (const [jwt, count] of winners) if (count > 1) yield `A jti had ${count} winners: ${jwt.slice(-12)}`;
  const versions = clientsIn(after).map(versionOf);
  if (new Set(versions).size < versions.length) yield 'One request made two clients';
}

/**
 * The history has each acknowledged change once, whatever became of its instance, and no refused one. `onAudit` heard
 * each change that took effect, as itself or as unconfirmed, unless its instance was killed first.
 */
function* checkEvents({ calls, heard, history }) {
  const count = (events, tag) => events.filter((event) => tagOf(event) === tag).length;
  const unconfirmed = heard.filter(({ type }) => type === 'unconfirmed');
  const confirmed = heard.filter(({ type }) => CHANGES.includes(type));
  for (const call of calls.filter(({ type }) => CHANGES.includes(type))) {
    const { tag, type, result, instance } = call;
    const [stored, told, doubted] = [history, confirmed, unconfirmed].map((events) => count(events, tag));
    // Of two deletions that cross, both succeed and one has the event.
    const least = result === 'acknowledged' && type !== 'deleted' ? 1 : 0;
    if (stored < least || stored > (result === 'refused' ? 0 : 1)) yield `${named(call)} has ${stored} events`;
    if (told > stored || (doubted > 0 && result !== 'unknown')) yield `onAudit heard too much of ${named(call)}`;
    if (told + doubted < stored && !instance.wasKilled) yield `onAudit never heard of ${named(call)}`;
  }
}

/** Both instances, the export, the list, its filter and single reads. */
function* checkViews({ after: { views }, last }) {
  const lines = (applications) => applications.map(({ clientId, status }) => `${clientId} ${status}`).sort();
  const exported = clientsIn({ views }).map(({ client_id, software_id, obie_dcr }) => {
    const isStopped = [software_id, obie_dcr.org_id].some((party) => last.get(party) === 'suspended');
    return `${client_id} ${isStopped ? 'suspended' : 'active'}`;
  });
  exported.sort();
  if (!isDeepStrictEqual(views[0].exported, views[1].exported)) yield 'The instances export different records';
  for (const { listed, got, filtered } of views) {
    for (const [name, found, expected] of [
      ['The list', listed, exported],
      ['A read', got, exported],
      ['The filter', filtered, exported.filter((line) => line.endsWith('suspended'))],
    ]) {
      if (!isDeepStrictEqual(lines(found), expected))
        yield `${name} has [${lines(found)}], and the export [${expected}]`;
    }
  }
}

/** Gives each promise that was broken between two looks at the site. */
export function checkRound({ before, calls, after, winners, parties }) {
  const history = after.history.filter(({ type }) => CHANGES.includes(type));
  const [first, last] = [before, after].map((look) => stateOf(look, parties));
  const { heard, stale } = after;
  const round = { before, calls, after, winners, heard, history, first, last, stale, writes: writesIn(history, calls) };
  return [checkEvents, checkAnswers, checkLimit, checkStory, checkWinners, checkViews].flatMap((check) => [
    ...check(round),
  ]);
}
