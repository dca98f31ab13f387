import type { Configuration } from 'oidc-provider';
import { registrationPath, VERSIONS } from '../../src/checks/offer/versions.ts';
import type { Settings } from '../../src/options/settings.ts';
import { misconfigured } from '../../src/start-up.ts';
import { isObject } from '../../src/text.ts';

const PROVIDERS_DEFAULT = '/reg';

export interface Routes {
  readonly registration: string;
  /** Paths under which clients registered earlier, and where they can still manage themselves. */
  readonly former: readonly string[];
}

export type Target =
  | { call: 'register' }
  | {
      call: 'read' | 'update' | 'delete';
      clientId: string;
      base: string;
      /** As the provider's router knows it. */
      path: string;
    };

const MANAGEMENT = new Map<string, 'read' | 'update' | 'delete'>([
  ['GET', 'read'],
  ['HEAD', 'read'],
  ['PUT', 'update'],
  ['DELETE', 'delete'],
]);

export function readRoutes({ routes, features }: Configuration, { version }: Settings): Routes {
  if (routes?.registration === undefined) {
    const former = Object.keys(VERSIONS).map(registrationPath);
    return {
      registration: registrationPath(version),
      former: features?.registration?.enabled ? [...former, PROVIDERS_DEFAULT] : former,
    };
  }
  const registration = routes.registration.replace(/\/+/g, '/').replace(/\/$/, '');
  if (!/^(?:\/[\w.~%@+-]+)+$/.test(registration)) {
    throw misconfigured(`the provider's routes.registration must be a plain path such as ${registrationPath(version)}`);
  }
  return { registration, former: [] };
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

/** Matches as the provider's router does: in any letter case, and with or without one trailing slash. */
export function matchRoute({ registration, former }: Routes, method: string, requested: string): Target | undefined {
  const path = requested.endsWith('/') ? requested.slice(0, -1) : requested;
  if (method === 'POST') return path.toLowerCase() === registration.toLowerCase() ? { call: 'register' } : undefined;

  const call = MANAGEMENT.get(method);
  const slash = path.lastIndexOf('/');
  const [prefix, id] = [path.slice(0, slash).toLowerCase(), path.slice(slash + 1)];
  const base = [registration, ...former].find((known) => known.toLowerCase() === prefix);
  return call && base && id ? { call, clientId: decode(id), base, path: `${registration}/${id}` } : undefined;
}

/** Where the host serves mutual TLS at aliases (RFC 8705 section 5), registration needs one too. */
export function withRegistrationAlias(
  { discovery, routes }: Configuration,
  { registration }: Routes,
): Configuration['discovery'] {
  const aliases = discovery?.mtls_endpoint_aliases;
  if (!isObject(aliases)) return discovery;

  const { registration_endpoint: given, token_endpoint: token } = aliases;
  if (typeof given === 'string') {
    if (!given.endsWith(PROVIDERS_DEFAULT) || registration.endsWith(PROVIDERS_DEFAULT)) return discovery;
    throw misconfigured(
      `discovery.mtls_endpoint_aliases.registration_endpoint ends in ${PROVIDERS_DEFAULT}, and registration is at ${registration}: make the alias end in that path`,
    );
  }
  const tokenRoute = routes?.token ?? '/token';
  if (typeof token !== 'string' || !token.endsWith(tokenRoute)) return discovery;
  const alias = token.slice(0, -tokenRoute.length) + registration;
  return { ...discovery, mtls_endpoint_aliases: { ...aliases, registration_endpoint: alias } };
}
