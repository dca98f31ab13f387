import { isDeepStrictEqual } from 'node:util';
import { LIMIT } from './site.js';
import { GONE, versionOf } from './workload.js';

/** How long after its failure a change may still land: a commit that was under way, or a dead instance's request. */
const [AFTER_503_MS, AFTER_NO_ANSWER_MS] = [200, 2500];
const CHANGES = ['registered', 'updated', 'deleted', 'imported', 'suspended', 'resumed'];

const tagOf = ({ interactionId, actor }) => interactionId ?? actor.name;
const named = ({ type, tag, result, says = '' }) => `${type} ${tag} (${result}) ${says}`;
const clientsIn = ({ views: [{ exported }] }) => exported.flatMap(({ client }) => client ?? []);

/** What each key holds: a software's status, or a client's version. */
function stateOf(look, softwareIds) {
  const { exported } = look.views[0];
  const isSuspended = (id) => exported.some(({ type, softwareId }) => type === 'suspension' && softwareId === id);
  return new Map([
    ...softwareIds.map((id) => [id, isSuspended(id) ? 'suspended' : 'active']),
    ...clientsIn(look).map((client) => [client.client_id, versionOf(client)]),
  ]);
}

/** What `key` may have held at some moment between `start` and `end`. */
function possible(key, { start, end }, { calls, first }) {
  const writes = calls
    .filter(({ writes, result }) => writes?.[key] && result !== 'refused')
    .map((call) => {
      const isSure = call.result === 'acknowledged';
      const after = call.hasNoAnswer ? AFTER_NO_ANSWER_MS : AFTER_503_MS;
      return { value: call.writes[key], start: call.start, end: call.end + (isSure ? 0 : after), isSure };
    })
    .concat({ value: first.get(key) ?? GONE, start: -1, end: -1 });
  const isReplaced = (write) => writes.some((next) => next.isSure && next.start > write.end && next.end < start);
  return writes.filter((write) => write.start < end && !isReplaced(write)).map(({ value }) => value);
}

/** Nothing deleted or suspended is served, and nothing that is there is refused. */
function* checkAnswers(round) {
  for (const call of round.calls) {
    if (call.isUnexpected) yield `An answer that the workload cannot explain: ${named(call)}`;
    const { present, ...saw } = call.saw ?? {};
    if (present && possible(present, call, round).every((value) => value === GONE))
      yield `A deleted client was served: ${named(call)}`;
    for (const [key, value] of Object.entries(saw)) {
      const values = possible(key, call, round);
      if (!values.includes(value)) yield `${named(call)} found ${key} ${value}, which was ${values.join(' or ')}`;
    }
  }
}

/** Nothing acknowledged is lost or undone. */
function* checkState(round) {
  const { calls, first, last } = round;
  const keys = new Set([...first.keys(), ...last.keys(), ...calls.flatMap(({ writes }) => Object.keys(writes ?? {}))]);
  for (const key of keys) {
    const value = last.get(key) ?? GONE;
    const values = possible(key, { start: Infinity, end: Infinity }, round);
    // A registration with no answer never learnt its id.
    const isStray = !first.has(key) && calls.some(({ version, result }) => version === value && result === 'unknown');
    if (!values.includes(value) && !isStray) yield `${key} is ${value}, and was left ${values.join(' or ')}`;
  }
}

function* checkWinners({ winners, after }) {
  for (const [jwt, count] of winners) if (count > 1) yield `A jti had ${count} winners: ${jwt.slice(-12)}`;
  const versions = clientsIn(after).map(versionOf);
  if (new Set(versions).size < versions.length) yield 'One request made two clients';
}

/** `onAudit` hears each change once, and the history has it unless its instance died. */
function* checkEvents({ calls, heard, history }) {
  const count = (events, tag) => events.filter((event) => tagOf(event) === tag).length;
  const events = heard.map(({ event }) => event);
  for (const call of calls.filter(({ type }) => CHANGES.includes(type))) {
    // Of two deletions that cross, both succeed and one has the event.
    const least = call.result === 'acknowledged' && call.type !== 'deleted' ? 1 : 0;
    const found = count(events, call.tag);
    if (found < least || found > (call.result === 'refused' ? 0 : 1)) yield `${named(call)} has ${found} events`;
  }
  for (const { event, mayBeLost } of heard) {
    const found = count(history, tagOf(event));
    if (found > 1 || (found === 0 && !mayBeLost)) yield `The history has ${event.type} ${tagOf(event)} ${found} times`;
  }
  for (const event of history) if (count(events, tagOf(event)) === 0) yield `onAudit never heard ${tagOf(event)}`;
}

/**
 * A software's history, played from the last state, keeps every rule and leads to the new state. So no change lacks its
 * event, took effect twice or passed the limit.
 */
function* checkStory(softwareId, { before, after, first, last, history }) {
  const idsIn = (look) => clientsIn(look).flatMap((each) => (each.software_id === softwareId ? each.client_id : []));
  const clients = new Set(idsIn(before));
  let status = first.get(softwareId);
  let suspension;
  for (const event of history.filter((each) => each.softwareId === softwareId)) {
    const { type, clientId } = event;
    const isThere = clients.has(clientId);
    const isAllowed = {
      registered: !isThere && status === 'active' && clients.size < LIMIT,
      updated: isThere && status === 'active',
      imported: !isThere,
      deleted: isThere,
    }[type];
    if (isAllowed === false)
      yield `${type} ${tagOf(event)} came when the software was ${status}, with [${[...clients]}]`;
    if (type === 'registered' || type === 'imported') clients.add(clientId);
    if (type === 'deleted') clients.delete(clientId);
    if (type === 'suspended' || type === 'resumed')
      [status, suspension] = type === 'resumed' ? ['active'] : [type, event];
  }
  const [told, found] = [
    [status, ...clients],
    [last.get(softwareId), ...idsIn(after)],
  ].map((each) => String(each.sort()));
  if (told !== found) yield `The history of ${softwareId} leads to ${told}, and the store has ${found}`;

  const { listed, latest } = after.views[0];
  const shown = latest[listed.findIndex((each) => each.softwareId === softwareId)];
  if (shown && suspension && shown.suspension?.reason !== suspension.reason)
    yield `${softwareId} does not show the reason of its last suspension`;
}

/** Both instances, the export, the list, its filter and single reads. */
function* checkViews({ after: { views }, last }) {
  const lines = (applications) => applications.map(({ clientId, status }) => `${clientId} ${status}`).sort();
  const exported = clientsIn({ views }).map((client) => `${client.client_id} ${last.get(client.software_id)}`);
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
export function checkRound({ before, calls, after, winners, softwareIds }) {
  const heard = after.heard.filter(({ event }) => CHANGES.includes(event.type));
  const history = after.history.filter(({ type }) => CHANGES.includes(type));
  const [first, last] = [before, after].map((look) => stateOf(look, softwareIds));
  const round = { before, calls, after, winners, heard, history, first, last };
  // An instance that died may have taken a part of each story with it.
  const whole = after.mayLackEvents ? [] : softwareIds;
  return [
    ...checkAnswers(round),
    ...checkState(round),
    ...checkWinners(round),
    ...checkEvents(round),
    ...whole.flatMap((id) => [...checkStory(id, round)]),
    ...checkViews(round),
  ];
}
