import { constants, randomUUID, sign } from 'node:crypto';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';

const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
const encoded = (text) => Buffer.from(text).toString('base64url');

describe('an assertion that the provider decodes and a strict parser does not', () => {
  for (const [name, encode] of Object.entries({
    'a byte order mark': (claims) => encoded(`\ufeff${JSON.stringify(claims)}`),
    'a very long list': (claims) => encoded(JSON.stringify({ ...claims, list: Array(501).fill(0) })),
  })) {
    it(`is checked like any other, with ${name}`, async () => {
      const bank = await startBank();
      const { tpp, id, takeToken } = await bank.onboard();
      const { alg, kid, key } = tpp.signing;
      function lasting(seconds) {
        const exp = Math.floor(Date.now() / 1000) + seconds;
        const claims = { iss: id, sub: id, aud: bank.issuer, jti: randomUUID(), exp };
        const input = `${encoded(JSON.stringify({ alg, kid }))}.${encode(claims)}`;
        return takeToken({
          client_assertion: `${input}.${encoded(sign('sha256', Buffer.from(input), { key, ...PSS }))}`,
        });
      }
      expectStatus(await lasting(60), 200);
      expectRefusal(await lasting(7 * 86_400), 401, 'invalid_client', /at most 24 hours ahead/);
    });
  }
});
