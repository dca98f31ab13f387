import { baseOptions } from './bank.js';
import { callsTo } from './calls.js';
import { launch } from './cleanup.js';
import { compiled, SHORT_LIVED } from './compiled.js';
import { bankJwks, directory } from './world.js';

export const ISSUER = 'https://bank.example';

/**
 * Starts `instance.js` on the `store` at `url`, and gives a TPP's calls to it. `ask` calls its `dcr`, as in
 * `ask('applications.get', id)`, and `events` has what its `onAudit` has heard.
 */
export async function startInstance({ issuer = ISSUER, options, ...where }) {
  const INSTANCE = JSON.stringify({
    issuer,
    tls: directory.tls,
    jwks: bankJwks,
    options: { ...baseOptions, ...options },
    ...where,
  });
  const child = launch(process.execPath, [...SHORT_LIVED, compiled('test/support/instance.js')], {
    env: { ...process.env, INSTANCE },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const [, port] = await child.printed(/listening on (\d+)\./);

  const events = [];
  const asked = [];
  child.on('message', ({ event, id, result, error }) => {
    if (event) events.push(event);
    else if (error) asked[id].reject(Object.assign(new Error(error.message), error));
    else asked[id].resolve(result);
  });
  child.on('close', () => {
    for (const { reject } of asked) reject(new Error('the instance has ended'));
  });
  const ask = (call, ...args) =>
    new Promise((resolve, reject) => {
      child.send({ id: asked.push({ resolve, reject }) - 1, call, args }, (error) => error && reject(error));
    });
  return { ...callsTo(`https://127.0.0.1:${port}`, { issuer }), child, ask, events };
}
