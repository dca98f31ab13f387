import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { z } from 'zod';
import { newDirectoryIdentity, newTppIdentity } from '../../src/testing/identities.ts';
import { decodeText, messageOf } from '../../src/text.ts';
import { fileError, readInput } from '../files.ts';
import { parseJson } from '../options/json.ts';
import { newBankKeys } from './bank/server.ts';
import { KEPT_FILE } from './folder.ts';

function passes(test: () => unknown): boolean {
  try {
    return Boolean(test());
  } catch {
    return false;
  }
}

const privateKey = z.string().refine((key) => passes(() => createPrivateKey(key)));
const pair = z
  .object({ cert: z.string(), key: z.string() })
  .refine(({ cert, key }) => passes(() => new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))));
const port = z.int().min(0).max(65_535);

const schema = z.object({
  format: z.literal(1),
  directory: z.object({ root: pair, ca: pair, seal: pair, host: pair, server: pair }),
  tpp: z.object({ softwareId: z.string().min(1), orgId: z.string().min(1), transport: pair, seal: pair }),
  bankKeys: z.array(privateKey).length(2),
  consoleKey: z.string().regex(/^\w{32}$/),
  /** 0 until that server has listened. */
  ports: z.object({ keystores: port, bank: port, console: port, site: port }),
  hasExamples: z.boolean(),
  /** The ids of the clients that the printed lines use. */
  clients: z.object({ managed: z.string().optional(), reader: z.string().optional() }),
  /** An export of the store in memory. */
  records: z.array(z.unknown()),
});

/** A sandbox's keys, ports and clients: all that `--keep` saves. */
export type State = z.output<typeof schema>;

export async function newState(): Promise<State> {
  const [directory, bankKeys] = await Promise.all([newDirectoryIdentity(), newBankKeys()]);
  return {
    format: 1,
    directory,
    tpp: await newTppIdentity(directory.ca),
    bankKeys,
    consoleKey: randomBytes(16).toString('hex'),
    ports: { keystores: 0, bank: 0, console: 0, site: 0 },
    hasExamples: false,
    clients: {},
    records: [],
  };
}

export function portOf(url: string): number {
  return Number(new URL(url).port || (url.startsWith('https') ? 443 : 80));
}

export function keptFileError(cause: string): Error {
  return new Error(`cannot use ${KEPT_FILE}: ${cause}. Delete that file to start a new sandbox`);
}

function parse(text: string): State {
  const { data, error } = schema.safeParse(parseJson(text));
  if (!data)
    throw new Error(`its ${z.core.toDotPath(error.issues[0]?.path ?? []) || 'content'} is not as the sandbox wrote it`);
  if (Date.parse(new X509Certificate(data.directory.root.cert).validTo) < Date.now())
    throw new Error('its certificates have expired, as they last a year');
  return data;
}

export function readKept(): State | undefined {
  if (!existsSync(KEPT_FILE)) return undefined;
  const text = decodeText(readInput(KEPT_FILE));
  try {
    return parse(text);
  } catch (error) {
    throw keptFileError(messageOf(error));
  }
}

/**
 * Synchronous, so that no signal or other write interrupts it. The rename is atomic, so a crash keeps the last file.
 */
export function writeKept(state: State): void {
  const partial = `${KEPT_FILE}.partial`;
  try {
    writeFileSync(partial, JSON.stringify(state, null, 2), { mode: 0o600, flush: true });
    renameSync(partial, KEPT_FILE);
  } catch (error) {
    throw fileError('write', KEPT_FILE, error);
  }
}
