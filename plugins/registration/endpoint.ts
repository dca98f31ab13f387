import type { Context, Middleware, Next } from 'koa';
import type Provider from 'oidc-provider';
import { noteCertificate } from '../../src/applications/last-certificate.ts';
import { verifyTransport } from '../../src/checks/certificate.ts';
import { Checklist } from '../../src/checks/checklist.ts';
import { verifyLicence } from '../../src/checks/licence.ts';
import { verifyListing } from '../../src/checks/listing.ts';
import { checkDirectory } from '../../src/checks/offer/served.ts';
import { type AuditEvent, type Origin, subjectOf } from '../../src/domain/audit.ts';
import { namesIn, type Tpp } from '../../src/domain/client.ts';
import { measureCall } from '../../src/domain/metrics.ts';
import { invalidToken, Refusal, unavailable } from '../../src/domain/refusal.ts';
import { admit, type Criteria } from '../../src/registration/admit.ts';
import { suspended } from '../../src/registration/commit.ts';
import { identifyBearer, readBearerToken } from '../../src/registration/management.ts';
import { rateLimit } from '../../src/registration/rate-limit.ts';
import { readBody } from '../../src/registration/read-body.ts';
import { epoch } from '../../src/time.ts';
import type { Certificate } from '../../src/trust/certificates/certificate.ts';
import type { Chain } from '../../src/trust/certificates/chain.ts';
import { keystoreOf } from '../../src/trust/keystores/directory.ts';
import { reportFault } from '../installation/errors.ts';
import type { Installation } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { matchRoute, type Target } from '../installation/routes.ts';
import { handOver } from './hand-over.ts';
import { isPrePluginClient, servePrePluginClient } from './pre-plugin.ts';
import { beginAnswer, providersRefusal, sendClient, sendRefusal } from './response.ts';

/** A call in progress to register, read, update or delete a client. */
interface Call {
  readonly ctx: Context;
  readonly next: Next;
  readonly target: Target;
  readonly token: string | undefined;
  readonly origin: Origin;
  readonly checklist: Checklist;
  /** The client whose token the call carries, once that is known. */
  client?: Tpp;
}

/** The body as a parser in front of the provider left it, in Koa or in Express. */
function parsedBody({ request, req }: Context): unknown {
  return Reflect.get(request, 'rawBody') ?? Reflect.get(request, 'body') ?? Reflect.get(req, 'body');
}

/** Serves the four calls: the checks, then the provider's built-in registration, then the Open Banking response. */
export function endpoint(installation: Installation, provider: Provider): Middleware {
  const { settings, trust, offer, routes, registry, clients, audit, secret } = installation;
  const criteria: Criteria = { settings, trust, offer, audiences: [...settings.audience, provider.issuer] };
  const countCall = rateLimit(settings.requestsPerMinute);

  async function checkCertificate({ ctx, origin, checklist }: Call): Promise<Chain> {
    const presented = checklist.run('certificate', () => installation.certificates.read(ctx.req));
    origin.thumbprint = presented[0].thumbprint;
    countCall(origin.thumbprint);
    return checklist.run('certificate', () => verifyTransport(trust, presented, epoch()));
  }

  function describe(
    { target, origin, checklist: { statement }, client }: Call,
    refusal: Refusal,
  ): Omit<AuditEvent, 'type' | 'time'> {
    const { status, error, error_description: description, check } = refusal;
    const { softwareId, orgId, environment, claims = {} } = statement ?? {};
    const subject = client ? subjectOf(client) : { softwareId, orgId, environment, ...namesIn(claims) };
    return { ...origin, ...subject, call: target.call, status, error, description, check };
  }

  /** Lets a management call go on only for the client whose token it carries. */
  async function authorize(call: Call, clientId: string, certificate: Certificate): Promise<Tpp> {
    const bearer = await identifyBearer(
      { registry, audit, clients, tokens: installation.adapters('ClientCredentials') },
      call.token,
      certificate,
    );
    const client = bearer.stored.payload;
    call.client = client;
    checkDirectory(installation.builtClients.load(client));
    if (bearer.stored.suspended) throw suspended();
    await call.checklist.run('listing', () =>
      verifyListing(trust, keystoreOf(settings.directories, client), certificate),
    );
    await call.checklist.run('policy', () => verifyLicence(trust, client));

    if (clientId !== client.client_id) {
      const refusal = invalidToken("The client id in the path is not this token's own, so the token is now revoked.");
      await bearer.revoke({ type: 'token_revoked', ...describe(call, refusal) });
      throw refusal;
    }
    const state = stateOf(call.ctx);
    state.bearer = bearer;
    state.clients.set(clientId, Promise.resolve(bearer.stored));
    return client;
  }

  async function serve(call: Call): Promise<void> {
    const { ctx, next, target, origin, checklist } = call;
    const state = stateOf(ctx);
    state.origin = origin;
    const chain = await checkCertificate(call);
    const [certificate] = chain;
    const existing = target.call === 'register' ? undefined : await authorize(call, target.clientId, certificate);

    if (target.call === 'register' || target.call === 'update') {
      const body = (): Promise<Buffer> => readBody(ctx.req, parsedBody(ctx));
      state.admission = await admit(criteria, { certificate, body, existing, now: epoch() }, checklist);
    }
    const json = state.admission && { client_id: existing?.client_id, ...state.admission.metadata };
    await handOver(ctx, next, { path: 'path' in target ? target.path : routes.registration, token: secret, json });

    // Once the client is stored the call succeeds, even if a listener of the provider's event then threw.
    if (state.committed) {
      const { client, registrationToken = state.bearer?.registrationToken } = state.committed;
      noteCertificate(installation, state.bearer?.stored ?? { payload: client, suspended: false }, chain);
      sendClient(ctx, existing ? 200 : 201, client, settings, registrationToken);
    } else if (state.bearer && target.call === 'read' && ctx.status === 200) {
      noteCertificate(installation, state.bearer.stored, chain);
      sendClient(ctx, 200, state.bearer.stored.payload, settings, state.bearer.registrationToken);
    } else if (target.call !== 'delete' || ctx.status !== 204) {
      throw providersRefusal(ctx);
    }
  }

  function refuse(call: Call, refusal: Refusal): void {
    const challenge =
      call.target.call === 'register' ? undefined : { realm: provider.issuer, hasToken: call.token !== undefined };
    sendRefusal(call.ctx, refusal, challenge);
    audit({ type: 'refused', ...describe(call, refusal) });
    if (refusal.cause !== undefined) reportFault(provider, call.ctx, refusal.cause);
  }

  async function answer(ctx: Context, next: Next, target: Target): Promise<void> {
    const startedAt = performance.now();
    const token = readBearerToken(ctx.get('authorization'));
    const origin: Origin = { actor: { kind: 'tpp' }, interactionId: beginAnswer(ctx) };
    const call: Call = { ctx, next, target, token, origin, checklist: new Checklist() };
    try {
      if (target.call !== 'register' && (await isPrePluginClient(installation, ctx, token ?? ctx.query.access_token))) {
        await servePrePluginClient(installation, ctx, next, target);
      } else {
        await serve(call);
        measureCall(target.call, ctx.status, undefined, startedAt);
      }
    } catch (error) {
      const refusal = error instanceof Refusal ? error : unavailable('The bank could not complete the call', error);
      refuse(call, refusal);
      measureCall(target.call, refusal.status, refusal.check, startedAt);
    }
  }

  return (ctx, next) => {
    const target = matchRoute(routes, ctx.method, ctx.path);
    return target ? answer(ctx, next, target) : next();
  };
}
