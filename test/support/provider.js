/** The host's sign-in page: one customer, who agrees to everything. */
export function signInEveryone(provider) {
  provider.use(async (ctx, next) => {
    if (!ctx.path.startsWith('/interaction/')) return next();
    const { params, prompt, grantId } = await provider.interactionDetails(ctx.req, ctx.res);
    const grant = grantId
      ? await provider.Grant.find(grantId)
      : new provider.Grant({ accountId: 'customer', clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    for (const [resource, scopes] of Object.entries(prompt.details.missingResourceScopes ?? {})) {
      grant.addResourceScope(resource, scopes.join(' '));
    }
    const result = { login: { accountId: 'customer' }, consent: { grantId: await grant.save() } };
    ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
  });
}

/** A host's configuration, with `changes` on top. */
export function hostConfiguration(jwks, { features, ...changes } = {}) {
  return {
    jwks,
    cookies: { keys: ['throwaway'] },
    findAccount: (_ctx, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
    renderError(ctx, out) {
      ctx.body = out;
    },
    features: {
      devInteractions: { enabled: false },
      introspection: { enabled: true },
      revocation: { enabled: true },
      ...features,
    },
    ...changes,
  };
}

export const CIBA_FEATURE = {
  enabled: true,
  deliveryModes: ['poll', 'ping'],
  processLoginHint: (_ctx, hint) => hint,
  validateBindingMessage() {},
  validateRequestContext() {},
  verifyUserCode() {},
  triggerAuthenticationDevice() {},
};
