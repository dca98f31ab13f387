import { ApplicationsError } from '../../src/applications/arguments.ts';
import { Outdated } from '../../src/applications/revision.ts';
import type { Form } from './form.ts';
import { changedApplicationPage, changedStatusPage } from './pages/outdated.ts';
import type { Bank } from './parts/bank.ts';
import { notFoundPage, type Page } from './parts/layout.ts';
import { filtersOf, link, partyQuery, type Query, returnPageOf, targetOf } from './parts/query.ts';

export type ActionResult = Page | { redirect: string };

interface ActionRequest extends Bank {
  readonly query: Query;
  readonly form: Form;
  readonly operator: string;
}

function requireTick({ sure }: Form): void {
  if (!sure) throw new ApplicationsError('Tick the box to confirm. Nothing was changed');
}

async function changeStatus(request: ActionRequest, action: 'suspend' | 'resume'): Promise<ActionResult> {
  const { applications, query, form, operator } = request;
  const { seen: revision, reason } = form;
  const target = targetOf(query);
  if (typeof target === 'string' && !(await applications.get(target))) return notFoundPage(target);
  if (!reason) throw new ApplicationsError('Give a reason. Nothing was changed');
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
  if (!subject) throw new ApplicationsError('Choose a subject. Nothing was changed');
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
export const ACTIONS = new Map<string | undefined, (request: ActionRequest) => Promise<ActionResult>>([
  ['suspend', (request) => changeStatus(request, 'suspend')],
  ['resume', (request) => changeStatus(request, 'resume')],
  ['delete', deleteApplication],
  ['subject', changeSubject],
]);
