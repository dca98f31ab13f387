import type { Origin } from '../../src/domain/audit.ts';
import type { StoredClient, Tpp } from '../../src/domain/client.ts';
import type { Refusal } from '../../src/domain/refusal.ts';
import type { Admission } from '../../src/registration/admit.ts';
import type { Committed } from '../../src/registration/commit.ts';
import type { Bearer } from '../../src/registration/management.ts';
import type { Chain } from '../../src/trust/certificates/chain.ts';
import type { Jws } from '../../src/trust/jws.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';

/** The TPP's client that a request claims to be from. Client ids are public, so the claim proves nothing by itself. */
export interface Caller {
  readonly stored: StoredClient<Tpp>;
  readonly assertion?: Jws | undefined;
  /** The keys that its assertion and request object are verified with. */
  keystore?: Keystore;
  /** Set once the caller has passed checks 1 and 6, and so is known to be that software. */
  chain?: Chain;
}

/** What the plugin knows about one request. The checks write it, and the hooks inside the provider read it. */
export interface RequestState {
  /** The clients read so far, so that a request reads each once and sees one state of it. */
  readonly clients: Map<string, Promise<StoredClient | undefined>>;
  /** Set when the request ends. Timers and promises that it started may run later, and must not count as part of it. */
  hasEnded?: boolean;

  // At the provider's own endpoints.
  caller?: Caller;
  /** A TPP's token or code was looked up, which at `userinfo` happens before any client is loaded. */
  hasTppToken?: boolean;
  /** The scope of the code or refresh token that is being used, as it is stored and as the client may have it now. */
  narrowed?: { grantId: unknown; from: string; to: string };
  /** The scopes that the refresh token which is being used can give. */
  refreshScopes?: readonly string[];
  /** The interaction whose approval this request has claimed. It is destroyed already. */
  usedInteraction?: string;
  /** What the provider answered with. */
  error?: Error;

  // In the four registration calls.
  origin?: Origin;
  /** Set once a management call may act on its client. */
  bearer?: Bearer;
  admission?: Admission;
  committed?: Committed;
  /** What the store or the deletion hook refused with, inside the provider. */
  refusal?: Refusal;
}

// A symbol on `ctx`. Other middleware can write to `ctx.state`, and a WeakMap would keep each state in memory until a
// full garbage collection.
const STATE = Symbol('state');

/** Outside a request there is no `ctx`, and nothing is remembered. */
export function stateOf(ctx: object = {}): RequestState {
  const holder: { [STATE]?: RequestState } = ctx;
  holder[STATE] ??= { clients: new Map() };
  return holder[STATE];
}
