import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { brotliDecompressSync, unzipSync } from 'node:zlib';
import getRawBody from 'raw-body';
import { MAX_BODY_BYTES, tooLarge } from '../checks/body.ts';
import { invalidMetadata, Refusal } from '../domain/refusal.ts';
import { isObject, shown } from '../text.ts';
import { finishesWithin } from '../time.ts';

const TIME_LIMIT_MS = 10_000;

const DECODERS = new Map([
  ['gzip', unzipSync],
  ['x-gzip', unzipSync],
  ['deflate', unzipSync],
  ['br', brotliDecompressSync],
]);

type Request = Readable & { headers: IncomingHttpHeaders };

async function collect(request: Request): Promise<Buffer> {
  // raw-body pauses the stream at the limit. Whatever else arrives is dropped, so that the caller can read the refusal.
  const reading = getRawBody(request, { limit: MAX_BODY_BYTES }).catch((error) => {
    request.resume();
    if (error.type === 'entity.too.large') throw tooLarge();
    // Its only 500 here is for a host that has called `setEncoding`, which the provider refuses too.
    throw error.status === 500 ? error : invalidMetadata('The connection closed before the body was complete.');
  });
  if (await finishesWithin(reading, TIME_LIMIT_MS)) return reading;
  throw new Refusal(408, 'invalid_request', `The body did not arrive within ${TIME_LIMIT_MS / 1000} seconds.`);
}

function decompress(body: Buffer, encoding: string): Buffer {
  if (encoding === '' || encoding === 'identity') return body;
  const decode = DECODERS.get(encoding);
  if (!decode)
    throw invalidMetadata(`Content-Encoding is ${shown(encoding)}. Send the body as it is, or as gzip, deflate or br.`);
  try {
    return decode(body, { maxOutputLength: MAX_BODY_BYTES });
  } catch (error) {
    if (isObject(error) && error.code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge();
    throw invalidMetadata(`The body is not valid ${encoding}, which its Content-Encoding says it is.`);
  }
}

/** Rebuilds the body's bytes from what the host's body parser made of them. */
function unparse(parsed: unknown): Buffer {
  if (typeof parsed === 'string' || parsed instanceof Uint8Array) return Buffer.from(parsed);
  // A JWS sent with curl's default content type is parsed as a form with one empty field.
  const [field, second] = isObject(parsed) ? Object.entries(parsed) : [];
  if (field && !second && field[1] === '') return Buffer.from(field[0]);
  try {
    return Buffer.from(JSON.stringify(parsed) ?? '');
  } catch {
    throw invalidMetadata('The body is nested too deeply.');
  }
}

/** Reads a body within the limits of size and time. `parsed` is used where a body parser has consumed the stream. */
export async function readBody(request: Request, parsed: unknown): Promise<Buffer> {
  if (Number(request.headers['content-length']) > MAX_BODY_BYTES) throw tooLarge();
  if (!request.readable) return unparse(parsed);
  return decompress(await collect(request), request.headers['content-encoding']?.trim().toLowerCase() ?? '');
}
