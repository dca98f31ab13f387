import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { newBrowser } from '../support/browser.js';
import { REDIRECT_URI } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { naming } from '../support/consents.js';

const [WORKERS, AT_ONCE] = [4, 4];
/** Fewer than the ten authorisations that a record keeps, so that only a revocation ends one. */
const MOST_APPROVALS = 8;
const STEPS = ['authorise', 'authorise', 'authorise', 'use', 'use', 'use', 'revoke'];

/**
 * Customers of one TPP, whose client nobody changes. Each consent notes its `revokes`, and its `authorisations` with
 * their `codes` and `uses`. A use is `isServed` or not, and a call that got 503 or no answer is not a use.
 */
export class Customers {
  #consents = [];
  #surprises = [];

  static async start(site) {
    return Object.assign(new Customers(), { site, app: await site.serving[0].onboard() });
  }

  async run(random, end) {
    this.random = random;
    const work = async () => {
      while (performance.now() < end) {
        await this[STEPS[random(STEPS.length)]](this.#pickConsent());
        await sleep(random(40));
      }
    };
    await Promise.all(Array.from({ length: WORKERS }, work));
  }

  #pick(list) {
    return list[this.random(list.length)];
  }

  #pickConsent() {
    const open = this.#consents.filter(
      ({ isPayment, authorisations }) => authorisations.length < (isPayment ? 3 : MOST_APPROVALS),
    );
    if (open.length >= AT_ONCE) return this.#pick(open);
    const isPayment = this.random(2) === 0;
    const id = `${isPayment ? 'payment' : 'access'} ${this.app.id} ${randomUUID()}`;
    this.#consents.push({ id, isPayment, authorisations: [], revokes: [] });
    return this.#consents.at(-1);
  }

  /** Gives nothing if the call failed. A shutdown waits for it. */
  #call(act, instance = this.#pick(this.site.serving.filter(Boolean))) {
    const acting = act(instance).catch(() => {});
    instance.underWay.add(acting);
    return acting.finally(() => instance.underWay.delete(acting));
  }

  /** At times on both instances at once. */
  #onceOrTwice(act) {
    const instances = this.random(4) ? [undefined] : this.site.serving.filter(Boolean);
    return Promise.all(instances.map((instance) => this.#call(act, instance)));
  }

  async #use(authorisation, what, endpoint, params, instance) {
    const start = performance.now();
    const { status, body } = await instance.form(this.app.tpp, this.app.client, endpoint, params);
    if (status === 503) return undefined;
    if (status !== 200 && body.error !== 'invalid_grant') this.#surprises.push(`${what} got ${JSON.stringify(body)}`);
    authorisation.uses.push({ what, start, end: performance.now(), isServed: status === 200 && body.active !== false });
    return body;
  }

  async authorise(consent) {
    const authorisation = { start: performance.now(), codes: [], uses: [] };
    consent.authorisations.push(authorisation);
    const browser = newBrowser();
    const open = async ({ url }, path) => {
      const { pathname, search } = new URL(path, url);
      const { status, headers } = await browser.open(new URL(pathname + search, url));
      if (status === 500) this.#surprises.push(`${pathname} got 500`);
      return headers.get('location');
    };

    const page = await this.#call(async (instance) => {
      const request = await instance.requestObject(this.app, { claims: naming(consent.id) });
      return open(instance, `/auth?${new URLSearchParams({ client_id: this.app.id, request })}`);
    });
    if (!page?.startsWith('/interaction/')) return;
    // After a 503 the customer tries again, on the same instance: a killed instance's claim would make them wait.
    const returnTo = await this.#call(async (instance) => (await open(instance, page)) ?? open(instance, page));
    if (!returnTo) return;
    authorisation.approvedAt = performance.now();
    const answers = await this.#onceOrTwice((instance) => open(instance, returnTo));
    authorisation.codes = answers.flatMap((answer) => /[#&]code=([^&]+)/.exec(answer)?.[1] ?? []);

    for (const code of authorisation.codes) {
      const params = { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI };
      const bodies = await this.#onceOrTwice((instance) =>
        this.#use(authorisation, 'An exchange', '/token', params, instance),
      );
      authorisation.isReused = bodies.length > 1;
      authorisation.tokens = bodies.find((body) => body?.access_token);
    }
  }

  /** Says whether each call got an answer. */
  async #useTokens(authorisation) {
    const { access_token: token, refresh_token } = authorisation.tokens;
    const calls = [['An introspection', '/token/introspection', { token }]];
    if (refresh_token) calls.push(['A refresh', '/token', { grant_type: 'refresh_token', refresh_token }]);
    const bodies = await Promise.all(
      calls.map((call) => this.#call((instance) => this.#use(authorisation, ...call, instance))),
    );
    return bodies.every(Boolean);
  }

  async use({ authorisations }) {
    const authorisation = this.#pick(authorisations);
    if (authorisation?.tokens) await this.#useTokens(authorisation);
  }

  async revoke({ id, revokes }) {
    const revoke = { start: performance.now(), end: Infinity };
    revokes.push(revoke);
    revoke.isSure = (await this.#call(({ ask }) => ask('consents.revoke', id))) !== undefined;
    revoke.end = performance.now();
  }

  /** Once the faults have ended: uses every token once more, and gives each promise that was broken. */
  async check(count) {
    const authorisations = this.#consents.flatMap((consent) => consent.authorisations);
    for (const authorisation of authorisations.filter(({ tokens }) => tokens))
      await eventually(async () => (await this.#useTokens(authorisation)) || Promise.reject(new Error('No answer')));
    const broken = [...this.#surprises, ...this.#consents.flatMap((consent) => [...checkConsent(consent)])];

    for (const { codes, uses } of authorisations) {
      if (codes.length > 0) count('codes');
      for (const { isServed } of uses) count(`uses ${isServed ? 'served' : 'refused'}`);
    }
    for (const { isSure } of this.#consents.flatMap(({ revokes }) => revokes))
      count(`revokes ${isSure ? 'acknowledged' : 'unknown'}`);
    this.#consents = [];
    return broken;
  }
}

function* checkConsent({ id, isPayment, authorisations, revokes }) {
  if (isPayment && authorisations.flatMap(({ codes }) => codes).length > 1) yield `${id} has two codes`;
  for (const { start, approvedAt, codes, uses, isReused } of authorisations) {
    const exchanges = uses.filter(({ what, isServed }) => what === 'An exchange' && isServed);
    if (codes.length > 1 || exchanges.length > 1) yield `An approval of ${id} gave two codes, or its code worked twice`;
    for (const use of uses) {
      const hasEnded = revokes.some((revoke) => revoke.isSure && revoke.start > approvedAt && revoke.end < use.start);
      if (use.isServed && hasEnded) yield `${use.what} of ${id} was served after revoke`;
      // A revoke that got 503 may land later, but never on an approval that began once it had ended.
      const mayHaveEnded = isReused || revokes.some((revoke) => revoke.end > start && revoke.start < use.end);
      if (!use.isServed && !mayHaveEnded) yield `${use.what} of ${id} was refused, though nobody revoked it`;
    }
  }
}
