import { connect, createServer } from 'node:net';
import { listen } from './cleanup.js';

/**
 * Sits before the server at the port `target`. `intercept` gets each chunk that a client sends, and passes it on or
 * not. An open connection stays with the server that it reached.
 */
export async function startRelay(target) {
  const relay = { target, mend: () => Object.assign(relay, { intercept: (_chunk, pass) => pass() }) };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: relay.target, host: '127.0.0.1', noDelay: true });
    far.on('error', () => {}).on('close', () => near.end());
    far.pipe(near);
    // What was held back may still arrive after its sender has gone, as on a slow network.
    near.on('error', () => {}).on('close', () => relay.lingers || far.end());
    near.on('data', (chunk) => relay.intercept(String(chunk), () => far.write(chunk), near));
  });
  relay.port = await listen(server);
  return relay.mend();
}
