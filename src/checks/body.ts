import { invalidMetadata, Refusal } from '../domain/refusal.ts';
import { decodeText, type JsonObject, messageOf } from '../text.ts';
import { type Jws, parseJsonObject, parseJws } from '../trust/jws.ts';

/** A registration request, not yet verified. */
export interface Request {
  /** A claim that was `null` or empty is undefined here: clients send those for claims that they mean to leave out. */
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

function withoutEmptyClaims(claims: JsonObject): JsonObject {
  for (const name in claims) if (claims[name] === null || claims[name] === '') claims[name] = undefined;
  return claims;
}

/** Removes the line breaks that editors, shells and `base64` add, and the quotes that a JSON client adds. */
export function unwrapJws(text: string): string {
  if (!/[^\w.-]/.test(text)) return text;
  return text.replace(/\s+|\\[rn]/g, '').replace(/^(["'])(.*)\1$/, '$2');
}

/**
 * Check 2: the body is a JWS, or JSON where that is allowed. `Content-Type` is ignored, as clients set it in many ways.
 */
export function parseBody(body: Uint8Array, allowPlainJson: boolean): Request {
  if (body.length > MAX_BODY_BYTES) throw tooLarge();
  const text = decodeText(body).trim();
  if (text === '') throw invalidMetadata(`The body is empty. ${SEND_A_JWS}`);

  if (text.startsWith('{')) {
    if (!allowPlainJson)
      throw invalidMetadata(`The body is unsigned JSON, which this bank does not take. ${SEND_A_JWS}`);
    try {
      return { claims: withoutEmptyClaims(parseJsonObject(text)), jws: undefined };
    } catch (error) {
      throw invalidMetadata(`The body ${messageOf(error)}.`);
    }
  }
  try {
    const jws = parseJws(unwrapJws(text));
    return { claims: withoutEmptyClaims(jws.claims), jws };
  } catch (error) {
    throw invalidMetadata(`The body is not a compact JWS: ${messageOf(error)}. ${SEND_A_JWS}`);
  }
}
