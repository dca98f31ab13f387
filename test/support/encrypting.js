import { hash } from 'node:crypto';

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64');
const decode = (text) => JSON.parse(Buffer.from(text, 'base64'));

/**
 * A host's wrapper round one of our adapters, with base64 in place of a cipher. It writes a client `whole`, under a hash
 * of its id, or else encrypts only its secret. It reads both kinds, and clients from before it.
 */
export const encrypting =
  (ours, { whole = false } = {}) =>
  (model) => {
    const inner = ours(model);
    if (model !== 'Client') return inner;
    return {
      ...inner,
      upsert(id, client) {
        if (whole) return inner.upsert(hash('sha256', id), { sealed: encode(client) });
        return inner.upsert(id, { ...client, client_secret: `sealed:${encode(client.client_secret)}` });
      },
      async find(id) {
        const row = (await inner.find(hash('sha256', id))) ?? (await inner.find(id));
        if (row?.sealed) return decode(row.sealed);
        return row?.client_secret?.startsWith('sealed:')
          ? { ...row, client_secret: decode(row.client_secret.slice(7)) }
          : row;
      },
      destroy: (id) => Promise.all([id, hash('sha256', id)].map(inner.destroy)),
    };
  };
