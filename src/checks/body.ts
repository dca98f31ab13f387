import { invalidMetadata, Refusal } from '../domain/refusal.ts';
import { decodeText, type JsonObject, messageOf } from '../text.ts';
import { type Jws, parseJsonObject, parseJws } from '../trust/jws.ts';

/** A registration request, not yet verified. */
export interface Request {
  /** Without the claims that are `null` or empty, which clients send for ones they mean to leave out. */
  readonly claims: JsonObject;
  /** Absent for plain JSON. */
  readonly jws: Jws | undefined;
}

export const MAX_BODY_BYTES = 64 * 1024;
const SEND_A_JWS = 'Send the request as a signed JWT, with Content-Type application/jose.';

export function tooLarge(): Refusal {
  return new Refusal(
    413,
    'invalid_client_metadata',
    `The body is larger than ${MAX_BODY_BYTES / 1024} KiB. Send only the request, with one statement in it.`,
  );
}

function given(claims: JsonObject): JsonObject {
  for (const name in claims) if (claims[name] === null || claims[name] === '') claims[name] = undefined;
  return claims;
}

/** Editors, shells and `base64` wrap long lines, and a JSON client quotes a string. Neither can be part of a JWS. */
export function unwrapJws(text: string): string {
  if (!/[^\w.-]/.test(text)) return text;
  return text.replace(/\s+|\\[rn]/g, '').replace(/^(["'])(.*)\1$/, '$2');
}

/** Check 2. The body's shape decides what it is, since clients label one thing in many ways. */
export function parseBody(body: Uint8Array, allowPlainJson: boolean): Request {
  if (body.length > MAX_BODY_BYTES) throw tooLarge();
  const text = decodeText(body).trim();
  if (text === '') throw invalidMetadata(`The body is empty. ${SEND_A_JWS}`);

  if (text.startsWith('{')) {
    if (!allowPlainJson)
      throw invalidMetadata(`The body is unsigned JSON, which this bank does not take. ${SEND_A_JWS}`);
    try {
      return { claims: given(parseJsonObject(text)), jws: undefined };
    } catch (error) {
      throw invalidMetadata(`The body ${messageOf(error)}.`);
    }
  }
  try {
    const jws = parseJws(unwrapJws(text));
    return { claims: given(jws.claims), jws };
  } catch (error) {
    throw invalidMetadata(`The body is not a compact JWS: ${messageOf(error)}. ${SEND_A_JWS}`);
  }
}
