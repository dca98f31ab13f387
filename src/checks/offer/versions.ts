import type { CheckSettings } from '../settings.ts';

export const CIBA = 'urn:openid:params:grant-type:ciba';
const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';

export const BASIC_GRANTS = ['authorization_code', 'refresh_token', 'client_credentials'];

interface Version {
  grantTypes: readonly string[];
  /** Its word for the `application_type` that the provider calls `native`. */
  mobileType: string;
  /** What `tls_client_auth_subject_dn` must look like in a response. */
  subjectPattern?: RegExp;
}

/** Every difference between the versions of the specification. What is stored is the same for all. */
export const VERSIONS: Record<CheckSettings['version'], Version> = {
  '3.2': { grantTypes: BASIC_GRANTS, mobileType: 'mobile' },
  '3.3': { grantTypes: [...BASIC_GRANTS, CIBA], mobileType: 'mobile' },
  '3.4': {
    grantTypes: [...BASIC_GRANTS, CIBA, JWT_BEARER],
    mobileType: 'native',
    subjectPattern: /^cn=[^,]+(?:,[^,\s=]+=[^,]+)*$/i,
  },
};

export function registrationPath(version: string): string {
  return `/open-banking/v${version}/register`;
}
