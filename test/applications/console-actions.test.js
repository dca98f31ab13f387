import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { startBank } from '../support/bank.js';
import { byTls, expectStatus, send } from '../support/calls.js';
import { openForm, readPage, serveConsole, textOf } from '../support/console.js';
import { exportOf, numbered } from '../support/records.js';
import { enrol, withCertificate } from '../support/world.js';

const NEW = 'CN=other,O=Example Ltd,C=GB';

for (const history of [undefined, false]) {
  describe(`the console's actions, with the history ${history === false ? 'off' : 'on'}`, () => {
    let banks, applications, app, firm, ann, annElsewhere, bob, cleanUps;
    beforeEach(async () => {
      const adapter = memoryAdapter();
      cleanUps = 0;
      const options = { history, beforeDelete: () => sleep(30, ++cleanUps) };
      banks = [await startBank({ options, config: { adapter } }), await startBank({ options, config: { adapter } })];
      ({ applications } = banks[0]);
      app = await banks[0].onboard(
        byTls,
        await enrol({ software_client_name: 'Acme & Pay', org_name: 'Acme Ltd', ...numbered('765432') }),
      );
      firm = { orgId: app.tpp.orgId, environment: 'sandbox' };
      const serve = ({ dcr }, name) => serveConsole(dcr, { authorize: () => name });
      [ann, annElsewhere, bob] = [
        await serve(banks[0], 'ann'),
        await serve(banks[1], 'ann'),
        await serve(banks[1], 'bob'),
      ];
    });
    const changes = () =>
      banks
        .flatMap(({ events }) => events)
        .filter(({ actor }) => actor.kind === 'bank')
        .map(({ type }) => type)
        .sort();
    const formFor = (confirm, more, url = ann) => openForm(url, { id: app.id, confirm, ...more });
    async function follow(response) {
      expectStatus(response, 303);
      return readPage(ann + response.headers.get('location'));
    }

    for (const kind of ['software', 'firm']) {
      const party = () => (kind === 'firm' ? firm : {});
      const target = () => (kind === 'firm' ? firm : app.id);

      it(`keep the first of two operators' reasons for a ${kind}, and show it to the second`, async () => {
        const [first, second] = [await formFor('suspend', party()), await formFor('suspend', party(), bob)];
        expectStatus(await first({ reason: 'Fraud' }), 303);
        const late = await second({ reason: 'Late fees' });
        expectStatus(late, 409);
        expect(textOf(late)).to.match(/Nothing was changed.*uspended by ann .*Reason: Fraud/);
        expect(await readPage(`${bob}?id=${app.id}`))
          .to.include('Reason: Fraud')
          .and.not.include('Late fees');
        expect(changes()).to.deep.equal(['suspended']);
      });

      it(`delete nothing after a colleague has suspended the ${kind}, and show that`, async () => {
        const submit = await formFor('delete');
        await applications.suspend(target(), { operator: 'bob', reason: 'Fraud' });
        const late = await submit({ sure: 'yes' });
        expectStatus(late, 409);
        expect(textOf(late)).to.match(kind === 'firm' ? /Firm suspended by bob.*Fraud/ : /Suspended by bob.*Fraud/);
        expect([changes(), cleanUps]).to.deep.equal([['suspended'], 0]);
      });

      it(`lift no suspension of a ${kind} that the operator has not seen`, async () => {
        await applications.suspend(target(), { operator: 'ann', reason: 'Late fees' });
        const { revision } = await applications.suspension(target());
        const resume = await formFor('resume', { ...party(), revision });
        expect(resume.text).to.match(/uspended by ann .*Reason: Late fees/);
        await applications.resume(target(), { operator: 'bob' });
        await applications.suspend(target(), { operator: 'bob', reason: 'Fraud' });

        const query = new URLSearchParams({ id: app.id, ...party(), revision, confirm: 'resume' });
        const late = await resume({ reason: 'Paid' });
        expectStatus(late, 409);
        for (const page of [late, await send(globalThis, `${ann}?${query}`)]) {
          expect(textOf(page)).to.match(/Nothing was changed.*uspended by bob .*Reason: Fraud/);
          expect(page.text).to.not.include('<form');
        }
        expect(await applications.get(app.id)).to.include({ status: 'suspended' });
      });
    }

    it('act once, and succeed each time, where a form comes twice to each of two instances', async () => {
      await withCertificate(app.tpp);
      for (const [confirm, party, fields, says] of [
        ['suspend', {}, { reason: 'Fraud' }, 'Suspended by ann'],
        ['suspend', firm, { reason: 'Fraud' }, 'Firm suspended by ann'],
        ['resume', {}, { reason: 'Cleared' }, 'still stops'],
        ['resume', firm, { reason: 'Cleared' }, 'Resumed.'],
        ['subject', {}, { subject: NEW, sure: 'yes' }, `is now ${NEW}`],
        ['delete', {}, { sure: 'yes' }, 'Acme & Pay is deleted'],
      ]) {
        const submit = await formFor(confirm, party);
        const together = await Promise.all([ann, ann, annElsewhere, annElsewhere].map((url) => submit(fields, url)));
        for (const response of [...together, await submit(fields)]) expect(await follow(response)).to.include(says);
      }
      expect(changes()).to.deep.equal(['deleted', 'resumed', 'resumed', 'suspended', 'suspended', 'updated']);
      expect(cleanUps, 'once on each instance').to.be.at.most(2);
    });

    it('delete no client that the TPP has updated, and run no clean-up', async () => {
      const submit = await formFor('delete');
      expectStatus(await app.update(byTls(app.tpp)), 200);
      const late = await submit({ sure: 'yes' });
      expectStatus(late, 409);
      expect(textOf(late)).to.include(history === false ? 'was updated' : 'Updated by the TPP');
      expect([changes(), cleanUps]).to.deep.equal([[], 0]);
    });

    if (history === false) return;

    it('do nothing without their deliberate step', async () => {
      await withCertificate(app.tpp);
      await applications.suspend(firm);
      for (const [confirm, party, fields, says] of [
        ['suspend', {}, {}, 'a reason'],
        ['suspend', {}, { reason: ' \t\u00a0\u200b' }, 'only spaces'],
        ['resume', firm, { reason: '' }, 'a reason'],
        ['resume', firm, { reason: '  ' }, 'only spaces'],
        ['delete', {}, {}, 'box'],
        ['subject', {}, { subject: NEW }, 'box'],
        ['subject', {}, { sure: 'yes' }, 'a subject'],
        ['subject', {}, { subject: 'CN=unlisted', sure: 'yes' }, 'no certificate'],
      ]) {
        const response = await (await formFor(confirm, party))(fields);
        expectStatus(response, 400);
        expect(textOf(response)).to.include(says);
      }
      expect(changes()).to.deep.equal(['suspended']);
    });

    it('claim no deletion of a client that was deleted and then restored meanwhile', async () => {
      const records = await exportOf({ applications });
      async function overtaken(id) {
        await applications.delete(id);
        await applications.delete(id).finally(() => applications.import(records, { restore: true }));
      }
      const url = await serveConsole({ ...banks[0].dcr, applications: { ...applications, delete: overtaken } });
      expectStatus(await (await formFor('delete', {}, url))({ sure: 'yes' }), 400);
    });

    it('change no subject that a colleague has just changed', async () => {
      await withCertificate(app.tpp);
      await withCertificate(app.tpp, { subject: 'CN=third' });
      const submit = await formFor('subject');
      expect(submit.text).to.include(NEW).and.include('CN=third').and.include('still lists');
      await applications.changeSubject(app.id, 'CN=third');
      const late = await submit({ subject: NEW, sure: 'yes' });
      expectStatus(late, 409);
      expect(textOf(late)).to.include('subject CN=third');
      expect(changes()).to.deep.equal(['updated']);
    });

    for (const second of ['CN=third', NEW]) {
      it(`change a subject once when two confirm ${NEW} and ${second} together, and show the loser why`, async () => {
        await withCertificate(app.tpp);
        await withCertificate(app.tpp, { subject: 'CN=third' });
        const forms = [await formFor('subject'), await formFor('subject', {}, bob)];
        const answers = await Promise.all([NEW, second].map((subject, n) => forms[n]({ subject, sure: 'yes' })));
        expect(changes()).to.deep.equal(['updated']);
        const { actor, subjectDn } = banks.flatMap(({ events }) => events).find(({ type }) => type === 'updated');
        const [won, lost] = actor.name === 'ann' ? answers : answers.reverse();
        expect(await follow(won)).to.include(`is now ${subjectDn.to}`);
        expectStatus(lost, 409);
        expect(textOf(lost)).to.include(`by ${actor.name}`).and.include(subjectDn.to);
      });
    }

    it('delete nothing that has changed since the page before the confirmation, and say what has', async () => {
      await withCertificate(app.tpp);
      const { revision } = await applications.get(app.id);
      await applications.changeSubject(app.id, NEW, { operator: 'bob' });
      await applications.suspend(firm, { operator: 'bob', reason: 'Fraud' });
      for (const confirm of ['delete', 'subject']) {
        const page = await send(globalThis, `${ann}?${new URLSearchParams({ id: app.id, revision, confirm })}`);
        expect(textOf(page)).to.match(/Nothing was changed.*Subject changed by bob.*Firm suspended by bob.*Fraud/);
        expect(page.text).to.not.include('<form');
      }
    });

    it('lead to the history of a client that a colleague has deleted', async () => {
      await withCertificate(app.tpp);
      const submit = await formFor('subject');
      await applications.delete(app.id);
      const late = await submit({ subject: NEW, sure: 'yes' });
      expectStatus(late, 404);
      expect(late.text).to.include(`view=history&#38;search=${app.id}`);
    });

    it('do nothing on a POST that no confirmation made, and say what a program should use', async () => {
      const headers = { origin: new URL(ann).origin };
      for (const action of ['suspend', 'resume', 'delete', 'subject']) {
        for (const body of [undefined, new URLSearchParams({ reason: 'Fraud', sure: 'yes', subject: NEW })]) {
          const response = await send(globalThis, `${ann}?id=${app.id}&action=${action}`, {
            method: 'POST',
            headers,
            body,
          });
          expectStatus(response, 400);
          expect(response.text).to.include('dcr.applications');
        }
      }
      expect(changes()).to.deep.equal([]);
    });

    it('offer no suspension by an id that would stop nobody, and name the right id', async () => {
      const byId = (party) => ({ confirm: 'suspend', environment: 'sandbox', ...party });
      async function expectRefused(party, ...facts) {
        const page = await send(globalThis, `${ann}?${new URLSearchParams(byId(party))}`);
        expectStatus(page, 400);
        expect(page.text).to.not.include('<form');
        for (const fact of facts) expect(textOf(page), JSON.stringify(party)).to.match(fact);
      }
      const { softwareId } = app.tpp;
      const hint = new RegExp(`Acme Ltd.*${firm.orgId}`);
      const swapped = firm.orgId.replace(/[a-z]/gi, (letter) =>
        letter < 'a' ? letter.toLowerCase() : letter.toUpperCase(),
      );
      const mistaken = ['765432', app.id, softwareId, 'Acme Ltd', firm.orgId.slice(0, 15), swapped];
      for (const orgId of ['765432', 'FRN 999999', 'PSDGB-FCA-999999']) await expectRefused({ orgId }, /FCA number/);
      await expectRefused({ ...firm, environment: 'production' }, /not serve 'production'/);
      await expectRefused({ softwareId: app.id }, new RegExp(softwareId));
      for (const orgId of mistaken) await expectRefused({ orgId }, hint);
      expect((await openForm(ann, byId(firm))).text).to.include('1 client');

      await applications.delete(app.id);
      for (const orgId of mistaken) await expectRefused({ orgId }, hint);
      expect((await openForm(ann, byId(firm))).text).to.include('0 clients');
    });

    it('offer no subject where the keystore has no other, or the client has none', async () => {
      expect(await readPage(`${ann}?id=${app.id}&confirm=subject`)).to.include('No other subject');
      expect(await readPage(`${ann}?id=${(await banks[0].onboard()).id}`)).to.not.include('Change subject');
    });

    it('say what each suspension stops', async () => {
      await banks[0].onboard({}, app.tpp);
      await banks[0].onboard({}, await enrol({ org_id: firm.orgId, software_client_name: 'Acme Save' }));
      await banks[0].onboard();
      expect((await formFor('suspend')).text)
        .to.include('stops 2 clients')
        .and.include('other software');
      expect((await formFor('suspend', firm)).text).to.match(
        /firm Acme Ltd\?.*stops 3 clients.*Acme Save.*Acme & Pay.*any software/,
      );
      const { text } = await openForm(ann, { confirm: 'suspend', ...firm, orgId: 'newcomer' });
      expect(text).to.include('stops 0 clients').and.include('check the id');
    });

    it('list every suspension, also with no client left, and lift one', async () => {
      const software = { softwareId: app.tpp.softwareId, environment: 'sandbox' };
      await applications.suspend(app.id, { operator: 'bob', reason: 'Fraud' });
      await applications.delete(app.id);
      const byId = await openForm(ann, { confirm: 'suspend', orgId: ' newcomer ', environment: 'sandbox' });
      expect(await follow(await byId({ reason: 'Warned' })))
        .to.include('firm newcomer')
        .and.match(/Warned ?A whole firm.*by ann/)
        .and.match(/Acme & Pay ?Acme Ltd.*Fraud ?One software.*by bob/);

      const resume = await openForm(ann, { confirm: 'resume', ...software });
      expect(await follow(await resume({ reason: 'Cleared' })))
        .to.include('software Acme & Pay')
        .and.not.include('Fraud');
      expectStatus(await banks[0].register(app.tpp), 201);
      expect(banks[0].events.find(({ type }) => type === 'resumed')).to.include({ reason: 'Cleared' });
    });

    it("end on the list of suspensions where the firm's application has been deleted meanwhile", async () => {
      const submit = await formFor('suspend', firm);
      await applications.delete(app.id);
      expect(await follow(await submit({ reason: 'Fraud' }))).to.include('Suspended the firm');
    });

    it('name a restored suspension by its clients', async () => {
      await applications.import([{ format: 1, type: 'suspension', softwareId: '', ...firm }], { restore: true });
      expect(await readPage(`${ann}?view=suspensions`)).to.match(/Acme Ltd.*Restored from an export/);
    });

    it('claim no success that a link only says', async () => {
      await applications.suspend(firm);
      for (const deleted of [app.id, ''])
        expect(await readPage(`${ann}?done=delete&deleted=${deleted}&name=Acme`)).to.not.include('is deleted');
      for (const home of [{ id: app.id }, { view: 'suspensions' }])
        expect(await readPage(`${ann}?${new URLSearchParams({ ...home, ...firm, done: 'resume' })}`)).to.not.match(
          /Resumed|is lifted/,
        );
    });
  });
}
