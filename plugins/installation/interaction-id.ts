import type { Context } from 'koa';
import { INTERACTION_ID, interactionIdOf } from '../../src/domain/interaction-id.ts';

/** Puts the interaction id in the answer, and gives it. */
export function echoInteractionId(ctx: Context): string {
  const id = interactionIdOf(ctx.req, ctx.res);
  ctx.set(INTERACTION_ID, id);
  return id;
}
