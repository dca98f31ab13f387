import type { CheckSettings } from '../settings.ts';

type RoleScopes = CheckSettings['roleScopes'];

export function scopesOfRoles(roles: Iterable<string>, roleScopes: RoleScopes): string[] {
  return [...new Set([...roles].flatMap((role) => roleScopes.get(role) ?? []))];
}

export function allRoleScopes(roleScopes: RoleScopes): string[] {
  return scopesOfRoles(roleScopes.keys(), roleScopes);
}

/**
 * Removes the role scopes that `roles`, from a certificate or a licence, do not give. Undefined `roles` remove nothing.
 */
export function withinRoles(
  scopes: readonly string[],
  roles: readonly string[] | undefined,
  roleScopes: RoleScopes,
): readonly string[] {
  if (!roles) return scopes;
  const needRole = allRoleScopes(roleScopes);
  const given = scopesOfRoles(roles, roleScopes);
  return scopes.filter((scope) => given.includes(scope) || !needRole.includes(scope));
}
