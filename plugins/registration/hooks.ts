import { randomBytes, randomUUID } from 'node:crypto';
import type { Client, ClientMetadata, Configuration } from 'oidc-provider';
import { allRoleScopes } from '../../src/checks/offer/roles.ts';
import { invalidMetadata } from '../../src/domain/refusal.ts';
import { isStringList, shown, words } from '../../src/text.ts';
import type { Installation } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';

type Features = NonNullable<Configuration['features']>;

/** The specification's limit for a client id and a secret. The provider's own are longer. */
const MAX_LENGTH = 36;
const OUR_PROPERTIES = ['software_id', 'software_statement'];

function fitting(value: string | undefined): string | undefined {
  return value && value.length <= MAX_LENGTH ? value : undefined;
}

export function registrationFeatures({
  config,
  secret,
  staticClientIds,
}: Installation): Pick<Features, 'registration' | 'registrationManagement'> {
  const { registration: host, registrationManagement: management } = config.features ?? {};
  const rotate = management?.rotateRegistrationAccessToken ?? true;
  return {
    registration: {
      ...host,
      enabled: true,
      initialAccessToken: host?.policies ? secret : false,
      issueRegistrationAccessToken: false,
      // The provider calls this for every registration, so a request that bypassed the checks is refused here.
      idFactory(ctx) {
        if (!stateOf(ctx).admission) throw invalidMetadata('The request did not pass the Open Banking checks.');
        const id = fitting(host?.idFactory?.(ctx));
        return id && !staticClientIds.has(id) ? id : randomUUID();
      },
      async secretFactory(ctx) {
        const hosts = await host?.secretFactory?.(ctx);
        if (!stateOf(ctx).admission) return hosts ?? randomBytes(64).toString('base64url');
        return fitting(hosts) ?? randomBytes((MAX_LENGTH * 3) / 4).toString('base64url');
      },
    },
    registrationManagement: {
      ...management,
      enabled: true,
      rotateRegistrationAccessToken: (ctx) =>
        !stateOf(ctx).bearer && (typeof rotate === 'function' ? rotate(ctx) : rotate),
    },
  };
}

/**
 * A client from before the plugin updates itself without the checks, so it must not gain a scope or grant that the
 * plugin added.
 */
function limitPrePluginClient(
  { settings: { roleScopes }, config }: Installation,
  client: Client,
  metadata: ClientMetadata,
): void {
  // A client with no `scope` may ask for every scope.
  metadata.scope ||= client.scope;
  const { scope, grant_types: grantTypes } = metadata;
  const had = words(client.scope ?? '');
  const gained = allRoleScopes(roleScopes).find(
    (name) => typeof scope === 'string' && words(scope).includes(name) && !had.includes(name),
  );
  if (gained)
    throw invalidMetadata(`scope has ${shown(gained)}, which needs a registration with a software statement.`);
  if (
    !config.features?.clientCredentials?.enabled &&
    isStringList(grantTypes) &&
    grantTypes.includes('client_credentials')
  ) {
    throw invalidMetadata(
      "grant_types has 'client_credentials', which needs a registration with a software statement.",
    );
  }
}

/** The provider also runs the validator, with no `ctx`, whenever it loads a stored client. */
export function extraClientMetadata(installation: Installation): Configuration['extraClientMetadata'] {
  const host = installation.config.extraClientMetadata;
  const hosts = [...(host?.properties ?? [])];
  return {
    properties: [...new Set([...OUR_PROPERTIES, ...hosts])],
    validator(ctx, key, _value, metadata) {
      const { admission } = stateOf(ctx);
      if (admission) {
        // The statement is added here, not in the body, because the provider reads no body over 56 KiB.
        if (key === 'software_statement') metadata[key] = admission.statement.compact;
      } else if (ctx?.oidc.client && /^(?:software|org)_/.test(key)) {
        // A pre-plugin client's update, which may not change these. The validator runs per key, so the limit is tied to
        // one.
        if (key === 'software_id') limitPrePluginClient(installation, ctx.oidc.client, metadata);
        metadata[key] = ctx.oidc.client[key];
      }
      return hosts.includes(key) ? host?.validator?.(ctx, key, metadata[key], metadata) : undefined;
    },
  };
}
