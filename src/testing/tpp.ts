import { randomUUID } from 'node:crypto';
import { isStringList, type JsonObject } from '../text.ts';
import { epoch } from '../time.ts';
import { type Credentials, DAY_MS, fromPem, type Issued, issue, type Order, pemOf } from './authority.ts';
import { type TppIdentity, transportSubject } from './identities.ts';
import { keystoreEntry, sign, signerOf } from './keys.ts';
import type { Firm } from './participants-api.ts';
import { statementClaims } from './sample-statement.ts';
import type { SandboxTpp, Standing } from './types.ts';

/** What a TPP gets from its directory. */
export interface Enroller {
  readonly ca: Issued;
  readonly keystoreBase: string;
  /** By organisation id. */
  readonly firms: Map<string, Firm>;
  /** The certificates in the CRL at `crlUrl`. */
  readonly revoked: Set<Credentials>;
  crlUrl(): Promise<string>;
  signStatement(claims: JsonObject): Promise<string>;
  /** Serves a keystore, and gives its URL. */
  publish(path: string, keystore: object): string;
  fetchWith(credentials: Credentials): typeof globalThis.fetch;
}

/** Enters a software in the register of participants, with the roles of its statement. */
function enterInRegister({ firms }: Enroller, orgId: string, softwareId: string, claims: JsonObject): Standing {
  const roles = isStringList(claims.software_roles) ? claims.software_roles : [];
  const firm: Firm = firms.get(orgId) ?? {
    name: String(claims.org_name),
    standing: { status: 'Active', roles: [] },
    granted: new Set(),
    software: new Map(),
  };
  for (const role of roles.filter((name) => !firm.granted.has(name))) {
    firm.granted.add(role);
    firm.standing.roles.push(role);
  }
  const software = firm.software.get(softwareId) ?? { active: true, roles: [...roles] };
  firms.set(orgId, firm);
  firm.software.set(softwareId, software);
  return { firm: firm.standing, software };
}

/** It starts a day before the earlier of now and its end, so that one that has ended was once valid. */
function validUntil(end: Date | undefined): Pick<Order, 'notBefore' | 'notAfter'> {
  if (end === undefined) return {};
  if (!(end instanceof Date) || Number.isNaN(end.getTime())) throw new TypeError('expiresAt must be a valid Date');
  return { notBefore: new Date(Math.min(Date.now(), end.getTime()) - DAY_MS), notAfter: end };
}

export function enrol(directory: Enroller, identity: TppIdentity, own: JsonObject): SandboxTpp {
  const { softwareId, orgId } = identity;
  const [first, seal] = [fromPem(identity.transport), fromPem(identity.seal)];
  const subject = transportSubject(orgId);
  const signing = signerOf(seal);
  const keystore = { keys: [keystoreEntry(seal, 'sig'), keystoreEntry(first, 'tls')] };

  const shortLived = (): JsonObject => ({ iat: epoch(), exp: epoch() + 600, jti: randomUUID() });
  const usual = (): JsonObject => ({ ...statementClaims(softwareId, orgId, directory.keystoreBase), ...own });
  const statement = (claims?: JsonObject): Promise<string> => directory.signStatement({ ...usual(), ...claims });

  const software: Omit<SandboxTpp, 'transport' | 'fetch' | 'withCertificate' | 'revokeCertificate'> = {
    softwareId,
    orgId,
    signing,
    keystore,
    keystoreUrl: directory.publish(`/${orgId}/${softwareId}.jwks`, keystore),
    standing: enterInRegister(directory, orgId, softwareId, usual()),
    statement,
    sign: (claims, header) => sign(signing, claims, header),
    registrationRequest: async (audience, claims = {}) =>
      sign(signing, {
        iss: softwareId,
        aud: audience,
        ...shortLived(),
        token_endpoint_auth_method: 'private_key_jwt',
        grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
        id_token_signed_response_alg: 'PS256',
        request_object_signing_alg: signing.alg,
        software_statement: 'software_statement' in claims ? undefined : await statement(),
        ...claims,
      }),
    clientAssertion: (clientId, audience) =>
      sign(signing, { iss: clientId, sub: clientId, aud: audience, ...shortLived() }),
  };

  const calling = (transport: Issued): SandboxTpp => ({
    ...software,
    transport: { ...pemOf(transport), subject: subject.text },
    fetch: directory.fetchWith(transport),
    async withCertificate({ expiresAt } = {}) {
      const order = { subject: subject.name, issuer: directory.ca, ...validUntil(expiresAt) };
      const next = await issue({ ...order, kind: 'transport', crlUrl: await directory.crlUrl() });
      keystore.keys.push(keystoreEntry(next, 'tls'));
      return calling(next);
    },
    revokeCertificate() {
      directory.revoked.add(transport);
      keystore.keys = keystore.keys.filter(({ kid }) => kid !== signerOf(transport).kid);
    },
  });
  return calling(first);
}
