import type { Context } from 'koa';
import { ApplicationsError, MAX_REASON } from '../../src/applications/arguments.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { readBody } from '../../src/registration/read-body.ts';
import { isObject, type JsonObject } from '../../src/text.ts';

/** What the operator sent from a confirmation page. */
export interface Form {
  /** The revision that the page showed. */
  seen: string;
  reason?: string;
  subject?: string;
  /** Set where the box was ticked. */
  sure?: string;
}

async function readFields(ctx: Context): Promise<JsonObject> {
  // The host's body parser may have read the form already. Koa's puts it on `ctx.request`, and Express's on `ctx.req`.
  const parsed: unknown = Reflect.get(ctx.request, 'body') ?? Reflect.get(ctx.req, 'body');
  if (!ctx.req.readable && isObject(parsed) && !Buffer.isBuffer(parsed)) return parsed;
  try {
    return Object.fromEntries(new URLSearchParams(String(await readBody(ctx.req, parsed))));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const cause = error.status === 413 ? 'The form is too large.' : error.error_description;
    throw new ApplicationsError(`${cause} Nothing was changed`);
  }
}

/** An empty field counts as one that was not sent. */
export async function readForm(ctx: Context): Promise<Form> {
  const fields = ctx.is('urlencoded') ? await readFields(ctx) : {};
  const [seen, reason, subject, sure] = ['seen', 'reason', 'subject', 'sure'].map((name) => {
    const value = fields[name] ?? '';
    if (typeof value !== 'string') throw new ApplicationsError(`The ${name} must be one text. Nothing was changed`);
    return value || undefined;
  });
  if (!seen)
    throw new ApplicationsError(
      'The console acts only on its own confirmation form. A program must use dcr.applications. Nothing was changed',
    );
  if (reason && reason.length > MAX_REASON)
    throw new ApplicationsError(`The reason must have at most ${MAX_REASON} characters. Nothing was changed`);
  if (reason && !/[^\s\p{C}]/u.test(reason))
    throw new ApplicationsError('The reason has only spaces. Nothing was changed');
  return { seen, reason, subject, sure };
}
