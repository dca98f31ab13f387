import type { Context } from 'koa';
import { ApplicationsError } from '../../../src/applications/error.ts';
import { Refusal } from '../../../src/refusal.ts';
import { readBody } from '../../../src/registration/read-body.ts';
import { isObject } from '../../../src/text.ts';

/** The most that `suspend` keeps. */
export const MAX_REASON = 500;

async function readField(ctx: Context): Promise<unknown> {
  // A body parser in front leaves the form on Koa's request, or on Node's if it is Express's.
  const parsed: unknown = Reflect.get(ctx.request, 'body') ?? Reflect.get(ctx.req, 'body');
  if (!ctx.req.readable && isObject(parsed) && !Buffer.isBuffer(parsed)) return parsed.reason;
  try {
    return new URLSearchParams(String(await readBody(ctx.req, parsed))).get('reason');
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const cause = error.status === 413 ? 'The form is too large.' : error.error_description;
    throw new ApplicationsError(`${cause} Nothing was changed`);
  }
}

/** The reason for a suspension. A POST that has no form has none. */
export async function readReason(ctx: Context): Promise<string | undefined> {
  const reason = (ctx.is('urlencoded') ? await readField(ctx) : undefined) ?? '';
  if (typeof reason !== 'string' || reason.length > MAX_REASON)
    throw new ApplicationsError(`The reason must be one text of at most ${MAX_REASON} characters. Nothing was changed`);
  return reason || undefined;
}
