import { Readable } from 'node:stream';
import type { Context, Middleware } from 'koa';
import type { StaffApi } from '../../src/applications/api.ts';
import { ApplicationsError } from '../../src/applications/arguments.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { textOf } from '../../src/text.ts';
import { type ActionResult, act } from './actions.ts';
import { applicationPage } from './pages/application-page.ts';
import { confirmDeletePage, confirmSubjectPage } from './pages/confirm-client-change.ts';
import { confirmStatusPage } from './pages/confirm-status.ts';
import { applicationsCsv, CSV_FILE } from './pages/csv.ts';
import { historyPage } from './pages/history-page.ts';
import { listPage } from './pages/list-page.ts';
import { changedApplicationPage } from './pages/outdated.ts';
import { recentHistory } from './pages/recent-history.ts';
import { suspensionsPage } from './pages/suspensions-page.ts';
import { layout, notFoundPage, type Page, problemPage, SECURITY_HEADERS } from './parts/layout.ts';
import { filtersOf, link, type Query, readQuery, returnPageOf, toListQuery } from './parts/query.ts';

export interface ConsoleOptions {
  /**
   * Runs on every request. Returns the operator's name, for the audit trail, or nothing to refuse.
   * It may answer by itself, such as with a redirect to the bank's sign-in.
   */
  authorize(ctx: Context): string | null | undefined | false | Promise<string | null | undefined | false>;
  /** The path of its pages, with `applications.csv` beneath it. Default `/`, which suits `koa-mount`. */
  path?: string;
}

type Answer = ActionResult | Readable;

/** Gives the cause of a failure to the host's log. */
function report(ctx: Context, error: unknown): void {
  const cause = error instanceof Refusal && error.cause instanceof Error ? error.cause : error;
  ctx.app.emit('error', cause instanceof Error ? cause : new Error(String(cause)), ctx);
}

async function show(dcr: StaffApi, ctx: Context, query: Query): Promise<Answer> {
  const { applications, history } = dcr;
  if (query.download === CSV_FILE) return applicationsCsv(applications, toListQuery(filtersOf(query)));
  if (query.view === 'history') return historyPage(applications, history, query);
  const { id, confirm, revision } = query;
  const application = id ? await applications.get(id) : undefined;
  if (id && !application) return notFoundPage(id);
  if (confirm === 'suspend' || confirm === 'resume') return confirmStatusPage(dcr, application, query);
  if (!application) return (query.view === 'suspensions' ? suspensionsPage : listPage)(applications, query);
  if (revision && revision !== application.revision) return changedApplicationPage(dcr, application, revision, query);
  if (confirm === 'delete') return confirmDeletePage(application, query);
  if (confirm === 'subject') return confirmSubjectPage(applications, application, query);
  const recent = await recentHistory(history, application, (error) => report(ctx, error));
  return applicationPage(applications, application, recent, query);
}

function failure(ctx: Context, error: unknown, back: string): Page {
  if (error instanceof ApplicationsError) return problemPage(400, 'That cannot be done', `${error.message}.`, back);
  if (!(error instanceof Refusal)) throw error;
  report(ctx, error);
  if (error.retryAfter) ctx.set('Retry-After', String(error.retryAfter));
  return problemPage(error.status, 'That did not work', error.error_description, back);
}

function send(ctx: Context, answer: Answer, operator: string | undefined, root: string): void {
  ctx.set(SECURITY_HEADERS);
  if (answer instanceof Readable) {
    ctx.status = 200;
    ctx.attachment(CSV_FILE);
    // Some Koa versions leave the connection open when a stream fails. Destroy it, so that a truncated file cannot look
    // complete.
    ctx.body = answer.once('error', () => ctx.res.destroy());
  } else if ('redirect' in answer) {
    ctx.status = 303;
    ctx.set('Location', answer.redirect);
  } else {
    ctx.status = answer.status ?? 200;
    ctx.type = 'html';
    ctx.body = layout(answer, operator, root);
  }
}

/**
 * A web console in which a bank's staff search and manage applications, suspend a software or a firm, and see why
 * a call was refused.
 *
 * @example
 * staffApp.use(applicationsConsole(dcr, { path: '/tpps', authorize: (ctx) => ctx.state.user?.email }));
 */
export function applicationsConsole(dcr: StaffApi, options: ConsoleOptions): Middleware {
  const { authorize, path = '/', ...unknown } = options ?? {};
  if (!dcr?.applications || !dcr.history)
    throw misconfigured('applicationsConsole needs the whole result of openBankingDcr: pass (dcr, { authorize })');
  if (typeof authorize !== 'function')
    throw misconfigured('applicationsConsole needs an authorize function that names the operator');
  if (typeof path !== 'string' || !path.startsWith('/'))
    throw misconfigured("applicationsConsole's path must start with /");
  const [unknownName] = Object.keys(unknown);
  if (unknownName !== undefined)
    throw misconfigured(`applicationsConsole has no option ${unknownName} (it has authorize and path)`);

  const pagesPath = path.replace(/\/$/, '');

  async function answer(ctx: Context, operator: string | undefined, root: string): Promise<Answer> {
    if (!operator) return problemPage(403, 'Not allowed', 'Sign in with an account that may manage TPP applications.');
    const query = readQuery(ctx.querystring);
    const methods = root ? ['GET', 'HEAD'] : ['GET', 'HEAD', 'POST'];
    if (!methods.includes(ctx.method)) {
      ctx.set('Allow', methods.join(', '));
      return problemPage(405, 'Not supported', `This address takes only ${methods.join(', ')}.`, root + link());
    }
    const answering =
      ctx.method === 'POST'
        ? act(dcr, ctx, query, operator)
        : show(dcr, ctx, root ? { ...query, download: CSV_FILE } : query);
    const back = query.id || query.environment ? returnPageOf(query) : {};
    return answering.catch((error) => failure(ctx, error, root + link(back)));
  }

  return async (ctx, next) => {
    const isFile = ctx.path === `${pagesPath}/${CSV_FILE}`;
    if (!isFile && ctx.path.replace(/\/$/, '') !== pagesPath) return next();
    const operator = textOf(await authorize(ctx));
    // `authorize` may have answered by itself, as with a redirect. Koa's status is 404 until one is set.
    const hasAnswered = ctx.status !== 404 && ctx.status !== 200;
    if (!operator && hasAnswered) return;
    const root = isFile ? './' : '';
    send(ctx, await answer(ctx, operator, root), operator, root);
  };
}
