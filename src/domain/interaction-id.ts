import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

export const INTERACTION_ID = 'x-fapi-interaction-id';

/** The id for an answer: the host's, or the caller's if it is fit for a log, or a new one. */
export function interactionIdOf(
  request: Pick<IncomingMessage, 'headers'>,
  response?: { getHeader(name: string): unknown },
): string {
  const given = String(response?.getHeader(INTERACTION_ID) ?? request.headers[INTERACTION_ID] ?? '');
  return /^[ -~]{1,128}$/.test(given) ? given : randomUUID();
}
