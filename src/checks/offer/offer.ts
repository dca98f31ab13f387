import { type JsonObject, words } from '../../text.ts';
import type { CheckSettings } from '../settings.ts';
import { VERSIONS } from './versions.ts';

/** What a client can register: the values that both the options and the host's provider allow. */
export interface Offer {
  authMethods: readonly string[];
  grantTypes: readonly string[];
  responseTypes: readonly string[];
  idTokenAlgorithms: readonly string[];
  requestObjectAlgorithms: readonly string[];
  assertionAlgorithms: readonly string[];
  jarmAlgorithms: readonly string[];
  introspectionAlgorithms: readonly string[];
  cibaModes: readonly string[];
  offlineAccess: boolean;
  /**
   * Whether the provider uses pairwise subjects. They derive from the redirect URIs' hostname, so all must share one.
   */
  pairwise: boolean;
  /** The metadata that the host's configuration gives every new client. */
  defaults: JsonObject;
}

/** PS256 where it is allowed, as FAPI's usual choice. */
export function preferredAlgorithm<Algorithm extends string>(allowed: readonly Algorithm[]): Algorithm | undefined {
  return allowed.find((algorithm) => algorithm === 'PS256') ?? allowed[0];
}

/** Sorts the words of a response type, whose order means nothing, to match the spelling in an `Offer`. */
export function responseTypeOf(text: string): string {
  return words(text).sort().join(' ');
}

/** The most that the options allow, before a provider narrows it. */
export function fullOffer({ authMethods, algorithms, version }: CheckSettings): Offer {
  return {
    authMethods,
    grantTypes: VERSIONS[version].grantTypes,
    responseTypes: ['code id_token', 'code'],
    idTokenAlgorithms: algorithms,
    requestObjectAlgorithms: algorithms,
    assertionAlgorithms: algorithms,
    jarmAlgorithms: algorithms,
    introspectionAlgorithms: algorithms,
    cibaModes: ['poll', 'ping'],
    offlineAccess: true,
    pairwise: false,
    defaults: {},
  };
}
