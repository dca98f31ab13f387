import { connect, createServer } from 'node:net';
import { listen } from './cleanup.js';
import { withShortStoreLimits } from './time-limits.js';

/**
 * Sits before the server at the port `target`. `intercept` gets each chunk that a client sends, and `interceptReply`
 * each that the server sends. They call `pass`, with a length to pass on only the start, or they do not. They also get
 * the connection's `link`. An open connection stays with the server that it reached.
 */
export async function startRelay(target) {
  const forward = (_chunk, pass) => pass();
  const relay = {
    target,
    links: new Set(),
    mend: () => Object.assign(relay, { intercept: forward, interceptReply: forward }),
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: relay.target, host: '127.0.0.1', noDelay: true });
    const link = {
      /** Closes the client's end. */
      destroy: () => near.resetAndDestroy(),
      /** Nothing passes any more, and neither end is told, as when a machine or a firewall's entry has gone. */
      vanish: () => Object.assign(link, { hasVanished: true }),
      end: () => [near, far].map((socket) => socket.destroy()),
    };
    relay.links.add(link);
    const carry = (from, to, hook, staysOpen) => {
      from.on('error', () => {});
      from.on('close', () => {
        if (!link.hasVanished && !staysOpen()) to.end();
        if (to.destroyed) relay.links.delete(link);
      });
      from.on('data', (chunk) => {
        const pass = (length) => link.hasVanished || to.write(chunk.subarray(0, length));
        if (!link.hasVanished) relay[hook](chunk.toString('latin1'), pass, link);
      });
    };
    // With `lingers`, what was held back may still arrive after its sender has gone, as on a slow network.
    carry(near, far, 'intercept', () => relay.lingers || link.lingers);
    carry(far, near, 'interceptReply', () => false);
  });
  relay.port = await listen(server);
  return relay.mend();
}

/**
 * Lets the next request that `isMeant` picks reach the server, and gives its link once the server has replied. Neither
 * that reply nor anything after it passes.
 */
export function loseReply(relay, isMeant) {
  return new Promise((resolve) => {
    let losing;
    relay.intercept = (chunk, pass, link) => {
      if (!losing && isMeant(chunk)) losing = link;
      pass();
    };
    relay.interceptReply = (_chunk, pass, link) => {
      if (link !== losing) return pass();
      relay.mend();
      resolve(link.vanish());
    };
  });
}

/**
 * Holds back the next request that `isMeant` picks, and all that follows on its connection, until the caller has given up.
 * Gives what `call` ended with, and `deliver`, which lets it all arrive and waits for the server's reply.
 */
export async function holdBack(relay, isMeant, call) {
  const held = [];
  relay.lingers = true;
  const isHeld = new Promise((resolve) => {
    relay.intercept = (chunk, pass, link) => {
      link.isHeld ||= isMeant(chunk);
      if (link.isHeld) resolve(held.push({ pass, link }));
      else pass();
    };
  });
  const outcome = await withShortStoreLimits(() => call().catch((error) => error), isHeld);
  const deliver = () =>
    new Promise((resolve) => {
      relay.mend().interceptReply = (_chunk, pass, link) => (link === held[0].link ? resolve() : pass());
      for (const { pass } of held) pass();
    });
  return { outcome, deliver };
}
