import './cheap-keys.js';
import tls from 'node:tls';
import { cleanUp } from './cleanup.js';
import { resetClock } from './clock.js';

// The provider prints advice about its defaults, and the plugin warns on purpose. Tests that care listen for it.
for (const method of ['info', 'warn']) {
  const print = console[method];
  console[method] = (...args) => /oidc-provider (NOTICE|WARNING)/.test(args[0]) || print(...args);
}
process.removeAllListeners('warning');
process.on(
  'warning',
  (warning) => /^oidc-provider-obie-dcr|MockTimers/.test(warning.message) || console.error(warning),
);

// Left to itself, Node 20 agrees on P-384, which doubles the cost of a handshake.
tls.DEFAULT_ECDH_CURVE = 'X25519:P-256:P-384:P-521';

// Each child would read this machine's own CAs, and no test should lean on them.
delete process.env.NODE_EXTRA_CA_CERTS;

export const mochaHooks = { afterEach: resetClock, afterAll: cleanUp };
