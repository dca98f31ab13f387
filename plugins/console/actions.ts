import type { Applications } from '../../src/applications/api.ts';
import { ApplicationsError, Outdated } from '../../src/applications/error.ts';
import type { Form } from './form.ts';
import { changedStatusPage } from './pages/confirm-status.ts';
import { changedSubjectPage, registeredSubject, subjectRevision } from './pages/confirm-subject.ts';
import { link } from './parts/html.ts';
import { NOT_FOUND, type Page } from './parts/layout.ts';
import { filtersOf, partyQuery, type Query, returnPageOf, targetOf } from './parts/query.ts';

export type ActionResult = Page | { redirect: string };

interface ActionRequest {
  readonly applications: Applications;
  readonly query: Query;
  readonly form: Form;
  readonly operator: string;
}

function requireTick({ sure }: Form): void {
  if (!sure) throw new ApplicationsError('Tick the box to confirm. Nothing was changed');
}

async function changeStatus(
  { applications, query, form, operator }: ActionRequest,
  action: 'suspend' | 'resume',
): Promise<ActionResult> {
  const { seen: revision, reason } = form;
  const target = targetOf(query);
  if (typeof target === 'string' && !(await applications.get(target))) return NOT_FOUND;
  if (revision && !reason) throw new ApplicationsError('Give a reason. Nothing was changed');
  try {
    await applications[action](target, { operator, reason, revision });
  } catch (error) {
    if (!(error instanceof Outdated)) throw error;
    return { ...changedStatusPage(await applications.suspension(target), query), status: 409 };
  }
  // The suspension has changed even if the client whose page led here has since been deleted.
  const isReturnPageGone = typeof target !== 'string' && query.id && !(await applications.get(query.id));
  return { redirect: link({ ...returnPageOf(isReturnPageGone ? {} : query), ...partyQuery(query), done: action }) };
}

async function deleteApplication({ applications, query, form, operator }: ActionRequest): Promise<ActionResult> {
  const { id = '' } = query;
  if (form.seen) requireTick(form);
  const application = await applications.get(id);
  if (!application && !form.seen) return NOT_FOUND;
  try {
    if (application) await applications.delete(id, { operator });
  } catch (error) {
    // A double click sends two requests, and another instance may have deleted the client for the other request.
    if (!(error instanceof ApplicationsError) || (await applications.get(id))) throw error;
  }
  return { redirect: link({ ...filtersOf(query), done: 'delete', deleted: id, name: application?.name ?? form.seen }) };
}

async function changeSubject({ applications, query, form, operator }: ActionRequest): Promise<ActionResult> {
  const { seen, subject, reason } = form;
  const application = await applications.get(query.id ?? '');
  if (!application) return NOT_FOUND;
  requireTick(form);
  if (!subject) throw new ApplicationsError('Choose a subject. Nothing was changed');
  if (registeredSubject(application) !== subject) {
    if (seen !== subjectRevision(application)) return changedSubjectPage(application, query);
    await applications.changeSubject(application.clientId, subject, { operator, reason });
  }
  return { redirect: link({ ...returnPageOf(query), done: 'subject' }) };
}

/**
 * The handler of each POST, by its `action`. A confirmation form sends the state that its page showed (`seen`), so a
 * stale form changes nothing, and a form that is sent twice is idempotent.
 */
export const ACTIONS = new Map<string | undefined, (request: ActionRequest) => Promise<ActionResult>>([
  ['suspend', (request) => changeStatus(request, 'suspend')],
  ['resume', (request) => changeStatus(request, 'resume')],
  ['delete', deleteApplication],
  ['subject', changeSubject],
]);
