import type { Context } from 'koa';
import type { StaffApi } from '../../src/applications/api.ts';
import { ApplicationsError, MAX_REASON } from '../../src/applications/arguments.ts';
import { Outdated } from '../../src/applications/revision.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { readBody } from '../../src/registration/read-body.ts';
import { takingTurns } from '../../src/tasks.ts';
import { isObject, type JsonObject } from '../../src/text.ts';
import { changedApplicationPage, changedStatusPage } from './pages/outdated.ts';
import { notFoundPage, type Page, problemPage } from './parts/layout.ts';
import { filtersOf, link, partyQuery, type Query, returnPageOf, targetOf } from './parts/query.ts';

/** What the operator sent from a confirmation page. */
interface Form {
  /** The revision that the page showed. */
  seen: string;
  reason?: string;
  subject?: string;
  /** Set where the box was ticked. */
  sure?: string;
}

const refused = (cause: string): Error => new ApplicationsError(`${cause} Nothing was changed`);

async function readFields(ctx: Context): Promise<JsonObject> {
  // The host's body parser may have read the form already. Koa's puts it on `ctx.request`, and Express's on `ctx.req`.
  const parsed: unknown = Reflect.get(ctx.request, 'body') ?? Reflect.get(ctx.req, 'body');
  if (!ctx.req.readable && isObject(parsed) && !Buffer.isBuffer(parsed)) return parsed;
  try {
    return Object.fromEntries(new URLSearchParams(String(await readBody(ctx.req, parsed))));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw refused(error.status === 413 ? 'The form is too large.' : error.error_description);
  }
}

/** An empty field counts as one that was not sent. */
async function readForm(ctx: Context): Promise<Form> {
  const fields = ctx.is('urlencoded') ? await readFields(ctx) : {};
  const [seen, reason, subject, sure] = ['seen', 'reason', 'subject', 'sure'].map((name) => {
    const value = fields[name] ?? '';
    if (typeof value !== 'string') throw refused(`The ${name} must be one text.`);
    return value || undefined;
  });
  if (!seen) throw refused('The console acts only on its own confirmation form. A program must use dcr.applications.');
  if (reason && reason.length > MAX_REASON) throw refused(`The reason must have at most ${MAX_REASON} characters.`);
  if (reason && !/[^\s\p{C}]/u.test(reason)) throw refused('The reason has only spaces.');
  return { seen, reason, subject, sure };
}

export type ActionResult = Page | { redirect: string };

interface ActionRequest extends StaffApi {
  readonly query: Query;
  readonly form: Form;
  readonly operator: string;
}

function requireTick({ sure }: Form): void {
  if (!sure) throw refused('Tick the box to confirm.');
}

async function changeStatus(request: ActionRequest, action: 'suspend' | 'resume'): Promise<ActionResult> {
  const { applications, query, form, operator } = request;
  const { seen: revision, reason } = form;
  const target = targetOf(query);
  if (typeof target === 'string' && !(await applications.get(target))) return notFoundPage(target);
  if (!reason) throw refused('Give a reason.');
  try {
    await applications[action](target, { operator, reason, revision });
  } catch (error) {
    if (!(error instanceof Outdated)) throw error;
    return changedStatusPage(applications, await applications.suspension(target), query);
  }
  // The suspension has changed even if the client whose page led here has since been deleted.
  const isReturnPageGone = typeof target !== 'string' && query.id && !(await applications.get(query.id));
  return { redirect: link({ ...returnPageOf(isReturnPageGone ? {} : query), ...partyQuery(query), done: action }) };
}

/** Why a change of an application was refused: it has changed, or with no page, it is gone. Throws any other cause. */
async function overtaken(request: ActionRequest, error: unknown): Promise<Page | undefined> {
  const { applications, query, form } = request;
  if (!(error instanceof ApplicationsError)) throw error;
  const application = await applications.get(query.id ?? '');
  if (application && !(error instanceof Outdated)) throw error;
  return application && changedApplicationPage(request, application, form.seen, query);
}

async function deleteApplication(request: ActionRequest): Promise<ActionResult> {
  const { applications, query, form, operator } = request;
  const { id = '' } = query;
  requireTick(form);
  // A double click sends two requests, and the second finds the client gone.
  const page = await applications
    .delete(id, { operator, revision: form.seen })
    .catch((error) => overtaken(request, error));
  return page ?? { redirect: link({ ...filtersOf(query), done: 'delete', deleted: id, name: query.name }) };
}

async function changeSubject(request: ActionRequest): Promise<ActionResult> {
  const { applications, query, form, operator } = request;
  const { seen: revision, subject, reason } = form;
  const { id = '' } = query;
  requireTick(form);
  if (!subject) throw refused('Choose a subject.');
  try {
    await applications.changeSubject(id, subject, { operator, reason, revision });
  } catch (error) {
    return (await overtaken(request, error)) ?? notFoundPage(id);
  }
  return { redirect: link({ ...returnPageOf(query), done: 'subject' }) };
}

/**
 * The handler of each POST, by its `action`. A confirmation form sends the revision that its page showed (`seen`), and
 * each handler passes that to `applications`. So a stale form changes nothing, and a form that is sent twice acts once.
 */
const ACTIONS = new Map<string | undefined, (request: ActionRequest) => Promise<ActionResult>>([
  ['suspend', (request) => changeStatus(request, 'suspend')],
  ['resume', (request) => changeStatus(request, 'resume')],
  ['delete', deleteApplication],
  ['subject', changeSubject],
]);

/** Serialises the deletions of a client, so that a double click runs the bank's `beforeDelete` once. */
const inTurn = takingTurns();

/** The CSRF check. Browsers set both headers, and a page cannot forge them. A request with neither is refused. */
function isSameOrigin(ctx: Context): boolean {
  const site = ctx.get('sec-fetch-site');
  return site ? site === 'same-origin' : URL.parse(ctx.get('origin'))?.host === ctx.host;
}

export async function act(
  { applications, history }: StaffApi,
  ctx: Context,
  query: Query,
  operator: string,
): Promise<ActionResult> {
  if (!isSameOrigin(ctx))
    return problemPage(
      403,
      'Refused',
      'This request did not come from the console’s own page. Nothing was changed.',
      link(),
    );
  const action = ACTIONS.get(query.action);
  if (!action)
    return problemPage(400, 'Unknown action', 'The console can suspend, resume, delete and change a subject.', link());
  const form = await readForm(ctx);
  return inTurn(query.action === 'delete' ? query.id : undefined, () =>
    action({ applications, history, query, form, operator }),
  );
}
