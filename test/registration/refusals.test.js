import { expect } from 'chai';
import { judge } from '../../cli/explain/judge.ts';
import { readCertificateFile } from '../../src/options/certificate-files.ts';
import { readOptions } from '../../src/options/settings.ts';
import { baseOptions, startBank } from '../support/bank.js';
import { expectRefusal } from '../support/calls.js';
import { now } from '../support/clock.js';
import { directory, enrol } from '../support/world.js';
import { REFUSALS } from './refusals.js';

describe('the endpoint and explain refuse', () => {
  let usual;
  before(async () => {
    usual = await startBank();
  });

  for (const { name, check, status, error, says, make, options } of REFUSALS) {
    it(`${name} (${check})`, async () => {
      const bank = options ? await startBank({ options }) : usual;
      const { tpp, body } = await make(await enrol());

      const response = await bank.post(tpp, body);
      expectRefusal(response, status, error, says);
      expect(response.headers.get('cache-control')).to.equal('no-store');
      expect(bank.events.at(-1)).to.include({ type: 'refused', check, status });
      expect((await bank.applications.list()).items).to.deep.equal([]);

      const report = await judge({
        request: Buffer.from(body),
        certificates: tpp.transport.cert ? readCertificateFile(tpp.transport.cert).map(({ x509 }) => x509.raw) : [],
        settings: readOptions({ ...baseOptions, ...options }),
        fetch: directory.fetch,
        now: now(),
      });
      expect(report.refusal).to.include({ check, status, error });
      expect(report.checks.filter(({ result }) => result === 'failed').map((line) => line.check)).to.deep.equal([
        check,
      ]);
    });
  }
});
