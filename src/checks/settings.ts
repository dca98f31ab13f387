import type { PolicyInput } from '../domain/policy.ts';
import type { TrustedDirectory } from '../trust/keystores/directory.ts';

/** The options that the checks judge by. */
export interface CheckSettings {
  readonly directories: readonly TrustedDirectory[];
  readonly version: '3.2' | '3.3' | '3.4';
  readonly plainJson: boolean;
  readonly algorithms: readonly ('PS256' | 'ES256' | 'RS256')[];
  readonly authMethods: readonly string[];
  readonly roleScopes: ReadonlyMap<string, readonly string[]>;
  readonly statementMaxAge?: number;
  readonly attributes: readonly { name: string; required: boolean; description?: string }[];
  readonly allowMobileApps: boolean;
  readonly allowPrivateAddresses: boolean;
  readonly useSoftwareIdAsName: boolean;
  readonly policy?: (input: PolicyInput) => unknown;
}

export function isProduction({ directories }: CheckSettings): boolean {
  return directories.some(({ environment }) => environment === 'production');
}
