import { setTimeout as sleep } from 'node:timers/promises';
import { isChange, isConsentChange } from '../support/stores.js';

/** What may befall the connection that sends a request. One that holds the request back gives a promise of its delivery. */
const FAULTS = {
  'lost replies': (link, pass, random) => {
    pass();
    // Long enough for the other instance to act before the client sends its request again.
    link.onReply = () => setTimeout(link.vanish().destroy, random(600));
  },
  'lost replies, in silence': (link, pass) => {
    pass();
    link.onReply = link.vanish;
  },
  'torn requests': (link, pass, random, length) => {
    pass(random(length));
    link.vanish();
  },
  'late requests': (link, pass, random) => {
    Object.assign(link, { lingers: true, onReply() {} }).destroy();
    return sleep(random(4000))
      .then(() => pass())
      .then(() => sleep(100))
      .then(link.end);
  },
  stalls: (link, pass, random) => {
    link.stalled = sleep(random(2500)).then(() => pass());
    return link.stalled;
  },
  resets: (link) => link.destroy(),
};
const DRAWN = ['lost replies', 'lost replies', 'lost replies', 'lost replies', ...Object.keys(FAULTS)];
const AIMS = [isChange, isChange, isChange, isConsentChange, isConsentChange, () => true];

/** One a round, in turn, so that a short run has each. */
const KILLS = Object.entries({
  'instances killed': (site, index) => site.restartInstance(index, false),
  'store killed': (site) => site.restartStore(),
  failovers: (site) => site.failOver(),
  shutdowns: (site, index) => site.restartInstance(index, true),
});

/** Keeps a connection's order. */
function carry(link, pass) {
  if (link.stalled) link.stalled = link.stalled.then(() => pass());
  else pass();
}

/** Causes faults until `end`, and gives their names. */
export async function causeFaults(site, random, round, end) {
  const caused = [];
  const armed = new Map();
  const deliveries = [];
  for (const relay of site.relays) {
    relay.interceptReply = (_chunk, pass, link) => (link.onReply ? link.onReply() : carry(link, pass));
    relay.intercept = (chunk, pass, link) => {
      const fault = armed.get(relay);
      if (!fault || link.stalled || link.onReply || !fault.hits(chunk)) return carry(link, pass);
      armed.delete(relay);
      caused.push(fault.name);
      deliveries.push(FAULTS[fault.name](link, pass, (limit) => fault.number % limit, chunk.length));
    };
  }

  const [name, kill] = KILLS[round % KILLS.length];
  const [killAfter, victim] = [random(3000), random(2)];
  const killing = sleep(killAfter).then(() => caused.push(name) && kill(site, victim));
  while (performance.now() < end) {
    const fault = { name: DRAWN[random(DRAWN.length)], hits: AIMS[random(AIMS.length)], number: random(1e6) };
    armed.set(site.relays[random(2)], fault);
    await sleep(100 + random(300));
  }
  armed.clear();
  await Promise.all([killing, ...deliveries]);
  return caused;
}
