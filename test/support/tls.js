import { connect, getCiphers } from 'node:tls';
import { expect } from 'chai';
import { directory } from './world.js';

/** The cipher that a listener on loopback agrees to, if any. */
function agreed(port, options) {
  return new Promise((resolve) => {
    const socket = connect({ host: '127.0.0.1', port, ca: directory.tls.ca, ...options }, () => {
      resolve(socket.getCipher().name);
      socket.end();
    }).on('error', () => resolve(undefined));
  });
}

/** Tries TLS 1.3, the two ciphers that FAPI allows below it, and then every other that Node has. */
export async function expectFapiTls(port) {
  const allowed = ['ECDHE-RSA-AES128-GCM-SHA256', 'ECDHE-RSA-AES256-GCM-SHA384'];
  expect(await agreed(port, { minVersion: 'TLSv1.3' })).to.match(/^TLS_/);
  for (const ciphers of allowed) expect(await agreed(port, { maxVersion: 'TLSv1.2', ciphers })).to.equal(ciphers);
  const others = getCiphers()
    .map((name) => name.toUpperCase())
    .filter((name) => !allowed.includes(name) && !name.startsWith('TLS_'));
  const ciphers = `${others.join(':')}:@SECLEVEL=0`;
  expect(await agreed(port, { minVersion: 'TLSv1', maxVersion: 'TLSv1.2', ciphers })).to.equal(undefined);
}
