import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

export const INTERACTION_ID = 'x-fapi-interaction-id';

/**
 * The id for a response: the one that the host set, or else the caller's. A new one if that is missing or unsafe to
 * log.
 */
export function interactionIdOf(
  request: Pick<IncomingMessage, 'headers'>,
  response?: { getHeader(name: string): unknown },
): string {
  const given = String(response?.getHeader(INTERACTION_ID) ?? request.headers[INTERACTION_ID] ?? '');
  return /^[ -~]{1,128}$/.test(given) ? given : randomUUID();
}
