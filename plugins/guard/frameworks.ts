import type { ServerResponse } from 'node:http';
import { INTERACTION_ID, interactionIdOf } from '../../src/domain/interaction-id.ts';
import { GuardError, type GuardedRequest, type TokenGuard, type VerifiedTpp } from './api.ts';

/** Decides on a call to one route. It rejects only for a fault of the guard's own. */
export type Judge = (request: GuardedRequest, interactionId: string) => Promise<VerifiedTpp | GuardError>;

/** Koa removes every header when something throws, so the id is put back as the headers are sent. */
function keepInteractionId(response: ServerResponse, id: string): void {
  const { writeHead } = response;
  response.setHeader(INTERACTION_ID, id);
  response.writeHead = (...args: unknown[]) => {
    if (!response.hasHeader(INTERACTION_ID)) response.setHeader(INTERACTION_ID, id);
    return Reflect.apply(writeHead, response, args);
  };
}

export function forKoa(judge: Judge): ReturnType<TokenGuard['koa']> {
  return async (ctx, next) => {
    const interactionId = interactionIdOf(ctx.req, ctx.res);
    keepInteractionId(ctx.res, interactionId);
    const verdict = await judge(ctx.req, interactionId);
    if (!(verdict instanceof GuardError)) {
      ctx.state.tpp = verdict;
      return next();
    }
    if (verdict.cause instanceof Error) ctx.app.emit('error', verdict.cause, ctx);
    ctx.status = verdict.status;
    // With no body at all, Koa would send the name of the status.
    ctx.body = verdict.body ?? '';
    ctx.remove('content-type');
    ctx.set(verdict.headers);
  };
}

export function forExpress(judge: Judge): ReturnType<TokenGuard['express']> {
  // Express 4 does not catch what a middleware rejects with.
  return (request, response, next) => {
    const interactionId = interactionIdOf(request, response);
    response.setHeader(INTERACTION_ID, interactionId);
    judge(request, interactionId)
      .then((verdict) => {
        if (verdict instanceof GuardError) {
          response.writeHead(verdict.status, verdict.headers).end(JSON.stringify(verdict.body));
          return;
        }
        response.locals.tpp = verdict;
        next();
      })
      .catch(next);
  };
}

export function forFastify(judge: Judge): ReturnType<TokenGuard['fastify']> {
  // This hook must not be async. After an async hook, Fastify runs the route unless the refusal has been sent in full.
  return (request, reply, done) => {
    const interactionId = interactionIdOf(request.raw, reply);
    reply.headers({ [INTERACTION_ID]: interactionId });
    judge(request.raw, interactionId)
      .then((verdict) => {
        if (verdict instanceof GuardError) {
          reply.code(verdict.status);
          reply.headers(verdict.headers);
          // Sent as text, so that the route's response schema does not filter it.
          reply.send(JSON.stringify(verdict.body));
          return;
        }
        Object.assign(request, { tpp: verdict });
        done();
      })
      .catch(done);
  };
}
