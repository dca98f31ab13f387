import type { JsonObject } from '../text.ts';
import type { Standing } from './types.ts';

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
export function participantRecord(orgId: string, { name, standing, granted, software }: Firm): JsonObject {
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
