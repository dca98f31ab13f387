import { send } from './calls.js';
import { directory } from './world.js';

/** A browser with no certificate. It sends each cookie only to its path, and submits a page that submits itself. */
export function newBrowser() {
  const jar = new Map();

  function keep(header) {
    const [pair, ...attributes] = header.split(/; */);
    const path = attributes.find((attribute) => /^path=/i.test(attribute))?.slice(5) ?? '/';
    const key = `${pair.split('=')[0]} ${path}`;
    if (header.includes('1970')) jar.delete(key);
    else jar.set(key, { pair, path, header });
  }

  const browser = {
    jar,
    async open(url, init) {
      const { pathname } = new URL(url);
      const cookies = [...jar.values()].filter(({ path }) => pathname.startsWith(path));
      const cookie = cookies.map(({ pair }) => pair).join('; ');
      const response = await send(directory, url, { ...init, headers: { cookie, ...init?.headers } });
      response.headers.getSetCookie().forEach(keep);
      return response;
    },

    /**
     * Goes on while it stays on the origin. Gives the `url` where it stopped, and either the `page` that it got there or
     * the `answer` in the URL that leads away. It does not open a URL that `stopsAt` picks.
     */
    async follow(start, { init, stopsAt } = {}) {
      let url = new URL(start);
      for (const { origin } = url; url.origin === origin; ) {
        if (stopsAt?.(url)) return { url };
        const page = await browser.open(url, init);
        const [, action, xsrf] = /action="([^"]+)".*name="xsrf" value="([^"]+)"/s.exec(page.text) ?? [];
        const next = page.headers.get('location') ?? /url=(.*)/.exec(page.headers.get('refresh'))?.[1] ?? action;
        if (!next) return { url, page };
        init = action && { method: 'POST', body: new URLSearchParams({ xsrf, logout: 'yes' }) };
        url = new URL(next, url);
      }
      return { url, answer: Object.fromEntries(new URLSearchParams(url.hash.slice(1) || url.search)) };
    },
  };
  return browser;
}
