import { createPublicKey, randomUUID, X509Certificate } from 'node:crypto';
import type { IncomingMessage, RequestListener } from 'node:http';
import { text } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { jwtVerify } from 'jose';
import { type JsonObject, messageOf } from '../text.ts';
import { isWithin } from '../time.ts';
import type { SandboxTpp, Standing } from './types.ts';

export const TOKEN_PATH = '/as/token.oauth2';
export const SCIM_PATH = '/scim/v2';

const TOKEN_SECONDS = 600;
const BY_ORGANISATION = /^urn:openbanking:organisation:1\.0:OBOrganisationId eq ("(?:[^"\\]|\\.)*")$/i;

type Answer = [status: number, body: JsonObject];

/** A firm as the directory knows it, with its software by id. */
export interface Firm {
  readonly name: string;
  readonly standing: Standing['firm'];
  /** Every role that it ever had. The directory goes on listing a lost one, as not active. */
  readonly granted: Set<string>;
  readonly software: Map<string, Standing['software']>;
}

const PSD2_ROLES = ['ASPSP', 'AISP', 'PISP', 'CBPII'];
const SITE = 'https://tpp.example';

function softwareRecord([Id, { active, roles }]: [string, Standing['software']]): JsonObject {
  return {
    Active: active,
    AuthorizationDomain: 'PSD2',
    ClientId: Id,
    ClientName: 'Example App',
    ClientUri: SITE,
    Description: 'An example',
    Id,
    LogoUri: `${SITE}/logo.png`,
    Mode: 'Test',
    ObClientCreated: true,
    PolicyUri: `${SITE}/privacy`,
    RedirectUri: [`${SITE}/callback`],
    Roles: roles,
    TermsOfServiceUri: `${SITE}/terms`,
    Version: '1.0',
  };
}

/** A `Participants` resource of the directory's SCIM API 2.2. A role that is lost in GB stays active in Ireland. */
function participantRecord(orgId: string, { name, standing, granted, software }: Firm): JsonObject {
  const authorisations = [...new Set([...granted, ...standing.roles])].flatMap((role) => [
    { role, MemberState: 'IE', Active: true },
    { role, MemberState: 'GB', Active: standing.roles.includes(role) },
  ]);
  const extensions = {
    'urn:openbanking:organisation:1.0': {
      OBAuthorisationState: 'Participant',
      OBOrganisationId: orgId,
      OrganisationCommonName: name,
      status: standing.status,
    },
    // A firm's loss in another domain is no concern of its PSD2 software.
    'urn:openbanking:authorisationdomainstatus:1.0': {
      Status: [
        { AuthorizationDomain: 'Pay.UK', Status: 'Withdrawn' },
        { AuthorizationDomain: 'PSD2', Status: 'Active' },
      ],
    },
    'urn:openbanking:competentauthorityclaims:1.0': {
      AuthorityId: 'FCAGBR',
      MemberState: 'United Kingdom',
      RegistrationId: '123456',
      Authorisations: authorisations
        .filter(({ role }) => PSD2_ROLES.includes(role))
        .map(({ role, ...rest }) => ({ ...rest, Psd2Role: role })),
    },
    'urn:trustframework:competentauthorityclaims:1.1': {
      Authorisations: authorisations.map(({ role, ...rest }) => ({
        ...rest,
        AuthorityId: 'FCAGBR',
        AuthorizationDomain: PSD2_ROLES.includes(role) ? 'PSD2' : 'CD',
        Role: role,
      })),
    },
    'urn:openbanking:softwarestatement:1.0': { SoftwareStatements: [...software].map(softwareRecord) },
  };
  return { id: orgId, meta: { resourceType: 'participants' }, schemas: Object.keys(extensions), ...extensions };
}

function scimError(status: number, detail: string): Answer {
  return [status, { schemas: ['urn:ietf:params:scim:api:messages:2.0:Error'], status: String(status), detail }];
}

/** The directory's token endpoint and its search of participants, for one `bank`. */
export function participantsApi(bank: SandboxTpp, firms: ReadonlyMap<string, Firm>): RequestListener {
  const transport = new X509Certificate(bank.transport.cert).raw;
  const usedJtis = new Set<unknown>();
  const issuedAt = new Map<string | undefined, number>();

  async function token(form: URLSearchParams, url: URL): Promise<Answer> {
    if (form.get('grant_type') !== 'client_credentials') return [400, { error: 'unsupported_grant_type' }];
    try {
      const { payload, protectedHeader } = await jwtVerify(
        form.get('client_assertion') ?? '',
        createPublicKey(bank.signing.key),
        {
          algorithms: ['RS256'],
          issuer: bank.softwareId,
          subject: bank.softwareId,
          audience: url.href,
          requiredClaims: ['exp', 'jti'],
        },
      );
      if (form.get('client_assertion_type') !== 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer')
        throw new Error('wrong client_assertion_type');
      if (form.get('client_id') !== bank.softwareId) throw new Error('unknown client_id');
      if (protectedHeader.kid !== bank.signing.kid) throw new Error('unknown kid');
      if (usedJtis.has(payload.jti)) throw new Error('the jti was used before');
      usedJtis.add(payload.jti);
    } catch (error) {
      return [400, { error: 'invalid_client', error_description: messageOf(error) }];
    }
    const access_token = randomUUID();
    issuedAt.set(`Bearer ${access_token}`, Date.now());
    return [200, { access_token, token_type: 'Bearer', expires_in: TOKEN_SECONDS }];
  }

  function search({ headers }: IncomingMessage, { searchParams }: URL): Answer {
    if (!isWithin(issuedAt.get(headers.authorization) ?? 0, TOKEN_SECONDS * 1000))
      return scimError(401, 'The access token is missing or has expired');
    const quoted = BY_ORGANISATION.exec(searchParams.get('filter') ?? '')?.[1];
    if (!quoted) return scimError(400, 'The filter must compare OBOrganisationId with one string');
    const orgId = String(JSON.parse(quoted));
    const firm = firms.get(orgId);
    const list = { schemas: ['urn:ietf:params:scim:api:messages:2.0:ListResponse'], startIndex: 1 };
    // RFC 7644 section 3.4.2: no match is a success, and need not have `Resources`.
    if (!firm) return [200, { ...list, totalResults: 0 }];
    return [200, { ...list, totalResults: 1, itemsPerPage: 1, Resources: [participantRecord(orgId, firm)] }];
  }

  async function answer(request: IncomingMessage): Promise<Answer> {
    const { socket, method, headers } = request;
    if (!(socket instanceof TLSSocket && socket.getPeerCertificate().raw?.equals(transport)))
      return scimError(403, "Connect with the bank's transport certificate");
    const url = new URL(request.url ?? '', `https://${headers.host}`);
    if (method === 'POST' && url.pathname === TOKEN_PATH) return token(new URLSearchParams(await text(request)), url);
    if (method === 'GET' && url.pathname === `${SCIM_PATH}/Participants`) return search(request, url);
    return scimError(404, 'No such resource');
  }

  return async (request, response) => {
    const [status, body] = await answer(request).catch((error) => scimError(400, messageOf(error)));
    const type = body.schemas ? 'application/scim+json' : 'application/json';
    response.writeHead(status, { 'content-type': type }).end(JSON.stringify(body));
  };
}
