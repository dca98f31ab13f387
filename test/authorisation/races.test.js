import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { hostAdapter } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectStatus, REDIRECT_URI } from '../support/calls.js';
import { approvalOf, expectEnded, forgetful, PAYMENT, POLLING } from '../support/consents.js';
import { FAULT, startSteppedBanks } from '../support/steps.js';

const fail = () => Promise.reject(FAULT);
/** A call that waits for the held one cannot end meanwhile, so it gets only a head start. */
const headStart = (call) => Promise.race([call, sleep(25)]);

for (const [name, make] of Object.entries({
  'our adapter': memoryAdapter,
  "a host's adapter": hostAdapter,
  'an adapter that misses tokens': forgetful,
})) {
  describe(`two instances on ${name}, with each step held in turn:`, () => {
    let slow, other, stepped, eachStep, app;
    before(async () => {
      ({ slow, other, stepped, eachStep } = await startSteppedBanks(make(), { rotateRefreshToken: true }));
      app = await slow.onboard(POLLING);
    });
    const at = (bank) => (params) => bank.token(app.tpp, app.client, params);
    const exchange = (code) => ({ grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI });
    const refresh = (refresh_token) => ({ grant_type: 'refresh_token', refresh_token });
    const codeOf = async (id) => (await (await other.begin(app, id)).finish()).code;
    const opened = async (id) => expectStatus(await other.backchannel(app, id), 200).auth_req_id;

    /** Each prepares, and gives a request to the token endpoint that works once. */
    const SINGLE_USES = {
      'a code': async (id) => exchange(await codeOf(id)),
      'a refresh token that rotates': async (id) => refresh((await tokensFor(id)).refresh_token),
      async 'an auth_req_id'(id) {
        const auth_req_id = await opened(id);
        await other.dcr.consents.approveBackchannel(auth_req_id, approvalOf(id));
        return { grant_type: POLLING.grant_types[2], auth_req_id };
      },
    };
    const tokensFor = async (id) => expectStatus(await at(other)(exchange(await codeOf(id))), 200);

    /** Each prepares, and gives the call to be held. That gives what the TPP got. */
    const OVERTAKEN = {
      async approve(id) {
        const journey = await slow.begin(app, id);
        return async () => {
          const decision = await journey.approve({ record: stepped(() => {}) });
          const { answer } = await journey.next(decision);
          if (!decision.approved) expect(answer).to.have.property('error');
          return answer;
        };
      },
      async approveBackchannel(id) {
        const authReqId = await opened(id);
        return async () => {
          await slow.dcr.consents.approveBackchannel(authReqId, approvalOf(id));
          return (await other.poll(app, authReqId)).body;
        };
      },
      import: async (consentId) => async () => {
        const refreshToken = `old-${consentId}`;
        await slow.dcr.consents.import({ consentId, accountId: 'customer', refreshToken }).catch(() => {});
        return (await at(other)(refresh(refreshToken))).body;
      },
      'a code exchange': async (id) => {
        const params = await SINGLE_USES['a code'](id);
        return async () => (await at(slow)(params)).body;
      },
      'a refresh': async (id) => {
        const params = await SINGLE_USES['a refresh token that rotates'](id);
        return async () => (await at(slow)(params)).body;
      },
    };

    for (const [call, prepare] of Object.entries(OVERTAKEN)) {
      if (make === hostAdapter) break;
      it(`revoke ends what ${call} gives, for good`, () =>
        eachStep(async () => {
          const id = slow.consent(app);
          const consent = slow.consents.get(id);
          const earlier = await tokensFor(id);
          return {
            run: await prepare(id),
            async meanwhile() {
              // As a bank does: first in its own systems, and then here.
              slow.consents.delete(id);
              expect(await other.revoke(id)).to.equal(true);
              expect(await other.isActive(earlier.refresh_token, app)).to.equal(false);
            },
            async check(got) {
              slow.consents.set(id, consent);
              const later = await tokensFor(id);
              await expectEnded(other, app, [earlier, got]);
              expect([await other.isActive(later.access_token), slow.errors]).to.deep.equal([true, []]);
            },
          };
        }));
    }

    it("a TPP's revocation that got 503 can be sent again, and then ends the authorisation", () =>
      eachStep(async () => {
        const tokens = await tokensFor(slow.consent(app));
        const params = { token: tokens.refresh_token };
        const revokeAt = (bank) => bank.form(app.tpp, app.client, '/token/revocation', params);
        return {
          run: () => revokeAt(slow),
          meanwhile: fail,
          async check() {
            expectStatus(await revokeAt(other), 200);
            await expectEnded(other, app, [tokens]);
          },
        };
      }));

    if (make === forgetful) return;

    for (const [what, prepare] of Object.entries(SINGLE_USES)) {
      it(`${what} gives tokens once, and its second use ends those and no others`, () =>
        eachStep(async () => {
          const id = slow.consent(app);
          const bystander = await tokensFor(id);
          const params = await prepare(id);
          let second;
          return {
            run: () => at(slow)(params),
            async meanwhile() {
              second = await at(other)(params);
            },
            async check(first) {
              const answers = [first.body, second.body];
              expect(answers.map(({ error }) => error)).to.include('invalid_grant');
              for (const { status } of [first, second]) expect(status).to.be.oneOf([200, 400]);
              await expectEnded(other, app, answers);
              expectStatus(await at(other)(refresh(bystander.refresh_token)), 200);
            },
          };
        }));
    }

    it('a payment that is approved in two tabs is recorded once, and has one code', () =>
      eachStep(async () => {
        const id = slow.consent(app, PAYMENT);
        const tabs = [await slow.begin(app, id), await other.begin(app, id)];
        let [records, second] = [0];
        const record = () => records++;
        return {
          run: () => tabs[0].finish({ record }),
          meanwhile() {
            second = tabs[1].finish({ record });
            return headStart(second);
          },
          async check(first) {
            const errors = [first, await second].map(({ error }) => error);
            expect([records, errors.sort()]).to.deep.equal([1, ['access_denied', undefined]]);
          },
        };
      }));

    it('a consent that two customers approve goes to one', () =>
      eachStep(async () => {
        const id = slow.consent(app);
        const tabs = [await slow.begin(app, id), await other.begin(app, id)];
        let [records, second] = [0];
        const record = () => records++;
        return {
          run: () => tabs[0].approve({ record }),
          async meanwhile() {
            second = await tabs[1].approve({ record, accountId: 'another' });
          },
          check: (first) => expect([records, first.approved]).to.deep.equal([1, !second.approved]),
        };
      }));

    it('approve and deny of one request give one decision', async () => {
      const REQUESTS = [
        async (id) => {
          const journey = await other.begin(app, id);
          const isServed = async (decision) => 'code' in (await journey.next(decision)).answer;
          return [() => journey.approve({}, slow), () => journey.deny(), isServed];
        },
        async (id) => {
          const authReqId = await opened(id);
          return [
            () => slow.dcr.consents.approveBackchannel(authReqId, approvalOf(id)),
            () => other.dcr.consents.denyBackchannel(authReqId),
            async () => (await other.poll(app, authReqId)).status === 200,
          ];
        },
      ];
      for (const request of REQUESTS) {
        await eachStep(async () => {
          const [run, deny, isServed] = await request(slow.consent(app, PAYMENT));
          let second;
          return {
            run,
            meanwhile() {
              second = deny();
              return headStart(second);
            },
            async check(first) {
              expect(await second).to.deep.equal(first);
              expect(await isServed(first)).to.equal(first.approved);
            },
          };
        });
      }
    });

    it('returnTo gives one code, and sends the TPP no error', () =>
      eachStep(async () => {
        const journey = await slow.begin(app, slow.consent(app, PAYMENT));
        const { returnTo } = await journey.approve();
        const twin = newBrowser();
        for (const [key, cookie] of journey.browser.jar) twin.jar.set(key, cookie);
        let second;
        return {
          run: () => journey.browser.follow(returnTo),
          async meanwhile() {
            second = await twin.follow(returnTo.replace(slow.issuer, other.issuer));
          },
          async check(first) {
            const [won, lost] = first.answer ? [first, second] : [second, first];
            expect([lost.answer, lost.page?.status]).to.deep.equal([undefined, 400]);
            expectStatus(await at(other)(exchange(won.answer.code)), 200);
          },
        };
      }));

    it("an approve that got the store's 503 can be made again at once", () =>
      eachStep(async () => {
        const journey = await other.begin(app, slow.consent(app, PAYMENT));
        return {
          run: () => journey.approve({}, slow).catch((error) => error),
          meanwhile: fail,
          async check(first) {
            // Where `findConsent` failed, the TPP is told, and asks again.
            const again = first.approved === false ? await other.begin(app, journey.consentId) : journey;
            if (first instanceof Error) expect(first.status).to.equal(503);
            expectStatus(await at(other)(exchange((await again.finish()).code)), 200);
          },
        };
      }));

    it('a second import finishes a first that failed, or runs beside it', async () => {
      for (const isFailing of [true, false]) {
        await eachStep(async () => {
          const consentId = slow.consent(app);
          const token = { consentId, accountId: 'customer', refreshToken: `old-${consentId}` };
          const results = [];
          const importAt = async (bank) => results.push((await bank.dcr.consents.import(token)).imported);
          return {
            run: () => importAt(slow).catch(({ status }) => expect([isFailing, status]).to.deep.equal([true, 503])),
            meanwhile: isFailing ? fail : () => importAt(other),
            async check() {
              await importAt(other);
              expect(results.filter(Boolean)).to.have.length(1);
              expectStatus(await at(other)(refresh(token.refreshToken)), 200);
            },
          };
        });
      }
    });
  });
}
