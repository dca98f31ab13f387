import { hash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/cleanup.js';
import { ISSUER } from '../support/instances.js';
import { AUDIENCE, claimsOf, enrol, withHeaders } from '../support/world.js';

const [SOFTWARE, WORKERS] = [4, 8];
const WEIGHTS = {
  register: 4,
  token: 5,
  replay: 1,
  read: 2,
  update: 3,
  remove: 1,
  delete: 1,
  import: 2,
  suspend: 2,
  resume: 4,
  suspendFirm: 1,
  resumeFirm: 3,
};
const STEPS = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));
export const GONE = 'gone';

/** Each registration and update has a new statement, which so tells one state of a client from every other. */
export const versionOf = ({ software_statement }) => hash('sha256', software_statement).slice(0, 8);

/**
 * TPPs and the bank's staff at work. Each call is recorded with its `start` and `end`, and a `result`: 'acknowledged',
 * 'refused', or 'unknown' where it got 503 or no answer. A change has the `value` that it writes, and a call
 * `saw` what keys held: a software's or a firm's id holds its status, and a client's id its version or GONE.
 * `saw.present` is a client that was there in any version, and `saw.stopped` has parties of which one was suspended.
 */
export class Workload {
  /** For each signed request and assertion, how often it was accepted. */
  winners = new Map();
  #signed = [];
  #tokens = new Map();
  /** Each client that there has been lately, with a record of an export once it has been in one. */
  #clients = [];

  static async start(site) {
    const tpps = await Promise.all(
      Array.from({ length: SOFTWARE }, (_, index) => enrol({ org_id: `firm${index % 2}` })),
    );
    const parties = tpps.flatMap(({ softwareId, orgId }) => [softwareId, orgId]);
    return Object.assign(new Workload(), { site, tpps, parties });
  }

  async run(random, { views: [{ exported }] }, end) {
    const present = exported.flatMap((record) =>
      this.parties.includes(record.client?.software_id)
        ? { id: record.client.client_id, softwareId: record.client.software_id, record }
        : [],
    );
    const gone = this.#clients.filter(({ id, record }) => record && !present.some((client) => client.id === id));
    this.#clients = [...present, ...gone.slice(0, 3)];
    this.#tokens.clear();
    this.calls = [];
    this.random = random;
    const work = async () => {
      while (performance.now() < end) {
        const client = this.#pick(this.#clients.slice(-16));
        const step = client ? this.#pick(STEPS) : 'register';
        const tpp = this.tpps.find(({ softwareId }) => softwareId === client?.softwareId);
        await this[step](step === 'register' ? this.#pick(this.tpps) : tpp, client);
        await sleep(random(40));
      }
    };
    await Promise.all(Array.from({ length: WORKERS }, work));
    return this.calls;
  }

  /** Once the faults have ended, the bank must be able to change every software. */
  async probe() {
    for (const tpp of this.tpps) {
      await eventually(async () => {
        for (const { result } of [await this.resume(tpp), await this.resumeFirm(tpp)])
          if (result !== 'acknowledged') throw new Error(`${tpp.softwareId} cannot be changed`);
      });
    }
  }

  #pick(list) {
    return list[this.random(list.length)];
  }

  /** `act` gives what the call showed. Without a `result` in that, it is unknown. */
  async #record(call, act, instance = this.#pick(this.site.serving.filter(Boolean))) {
    Object.assign(call, { tag: randomUUID(), instance, start: performance.now(), result: 'unknown' });
    const acting = act(instance, call.tag).catch(({ status, message }) => ({
      says: message,
      isUnexpected: status !== 503 && !instance.wasKilled,
    }));
    instance.underWay.add(acting);
    this.calls.push(Object.assign(call, await acting, { end: performance.now() }));
    instance.underWay.delete(acting);
    return call;
  }

  /** A TPP's call. `accepted` says what a success showed. */
  #byTpp(call, tpp, request, accepted, instance) {
    const { softwareId, orgId } = tpp;
    const act = async (bank, tag) => {
      const tagged = withHeaders(tpp, { 'x-fapi-interaction-id': tag });
      const { status, body } = await request(bank, tagged);
      if (status === 503) return {};
      if (status < 300) {
        if (call.jwt) this.winners.set(call.jwt, (this.winners.get(call.jwt) ?? 0) + 1);
        const shown = accepted?.(body);
        return { result: 'acknowledged', ...shown, saw: { [softwareId]: 'active', [orgId]: 'active', ...shown?.saw } };
      }
      const says = body?.error_description ?? '';
      if (/suspended/.test(says)) return { result: 'refused', says, saw: { stopped: [softwareId, orgId] } };
      if (/jti|limit of|before that of the one on record/.test(says)) return { result: 'refused', says };
      if (status === 401 && call.clientId) return { result: 'refused', says, saw: { [call.clientId]: GONE } };
      return { result: 'refused', says, isUnexpected: true };
    };
    return this.#record({ ...call, softwareId }, act, instance);
  }

  /** Sends a JWT, at times to both instances at once, and keeps it to be sent again later. */
  async #sendSigned(sendTo) {
    this.#signed = [...this.#signed.slice(-20), sendTo];
    await Promise.all(this.random(3) ? [sendTo()] : this.site.serving.filter(Boolean).map(sendTo));
  }

  async replay() {
    await this.#pick(this.#signed)?.();
  }

  async register(tpp) {
    const jwt = await tpp.registrationRequest(AUDIENCE);
    const value = versionOf(claimsOf(jwt));
    const accepted = ({ client_id: id }) => {
      this.#clients.push({ id, softwareId: tpp.softwareId });
    };
    const post = (bank, caller) => bank.post(caller, jwt);
    await this.#sendSigned((instance) =>
      this.#byTpp({ type: 'registered', jwt, value }, tpp, post, accepted, instance),
    );
  }

  async token(tpp, { id }) {
    const jwt = await tpp.clientAssertion(id, ISSUER);
    // With this method the helper sends the assertion that it is given, and signs none of its own.
    const client = { client_id: id, token_endpoint_auth_method: 'client_secret_jwt' };
    const take = (bank, caller) => bank.token(caller, client, { client_assertion: jwt });
    const accepted = ({ access_token }) => {
      this.#tokens.set(id, access_token);
      return { saw: { present: id } };
    };
    await this.#sendSigned((instance) =>
      this.#byTpp({ type: 'token', jwt, clientId: id }, tpp, take, accepted, instance),
    );
  }

  async #manage(call, tpp, client, method, accepted) {
    if (!this.#tokens.has(client.id)) await this.token(tpp, client);
    const token = this.#tokens.get(client.id);
    const manage = (bank, caller) => bank.manage(caller, method, client.id, token, call.jwt);
    if (token) await this.#byTpp({ ...call, clientId: client.id }, tpp, manage, accepted);
  }

  read(tpp, client) {
    return this.#manage({ type: 'read' }, tpp, client, 'GET', (body) => ({ saw: { [client.id]: versionOf(body) } }));
  }

  async update(tpp, client) {
    const jwt = await tpp.registrationRequest(AUDIENCE);
    const call = { type: 'updated', jwt, value: versionOf(claimsOf(jwt)) };
    await this.#manage(call, tpp, client, 'PUT', () => ({ saw: { present: client.id } }));
  }

  remove(tpp, client) {
    return this.#manage({ type: 'deleted', value: GONE }, tpp, client, 'DELETE');
  }

  /** `options` are added to the operator's name. */
  #byBank(call, { softwareId }, name, target, options, read = () => ({ result: 'acknowledged' })) {
    const act = ({ ask }, tag) =>
      ask(`applications.${name}`, target, { operator: tag, ...options?.(tag) }).then(read, (error) => {
        if (error.message.includes('has changed')) return { result: 'refused' };
        if (!error.message.startsWith('No application')) throw error;
        return { result: 'refused', saw: { [target]: GONE } };
      });
    return this.#record({ ...call, softwareId }, act);
  }

  delete(tpp, { id }) {
    return this.#byBank({ type: 'deleted', value: GONE }, tpp, 'delete', id);
  }

  suspend(tpp, { id }) {
    const call = { type: 'suspended', value: 'suspended' };
    return this.#byBank(call, tpp, 'suspend', id, (tag) => ({ reason: tag }));
  }

  resume(tpp) {
    const { softwareId } = tpp;
    const call = { type: 'resumed', value: 'active' };
    return this.#byBank(call, tpp, 'resume', { softwareId, environment: 'sandbox' });
  }

  suspendFirm(tpp) {
    const firm = { orgId: tpp.orgId, environment: 'sandbox' };
    return this.#byBank({ type: 'suspended', value: 'suspended' }, tpp, 'suspend', firm, (tag) => ({ reason: tag }));
  }

  resumeFirm(tpp) {
    return this.#byBank({ type: 'resumed', value: 'active' }, tpp, 'resume', {
      orgId: tpp.orgId,
      environment: 'sandbox',
    });
  }

  async import(tpp, { record }) {
    if (!record) return;
    const call = { type: 'imported', value: versionOf(record.client) };
    // The second write, of the certificate, could fail after the client is in.
    const records = [{ ...record, status: 'active', certificate: undefined }];
    const read = ({ imported }) => ({ result: imported ? 'acknowledged' : 'refused' });
    await this.#byBank(call, tpp, 'import', records, () => ({ restore: true }), read);
  }
}
