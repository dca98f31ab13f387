import { type AuditEvent, isInBrowser, isProved } from '../../domain/audit.ts';
import type { Share } from '../../storage/contract.ts';

/**
 * The history is split into shares, so that a flood of one kind of event cannot evict the other kinds. `changes` has
 * all but refusals and revoked tokens. `tpps` has those of callers who proved who they are. The rest go to `certified`
 * if the certificate passed check 1, and otherwise to `strangers`, since anyone can make such certificates without
 * limit. Refusals in a browser have a quota for each client: in `certified` if the TPP signed the link, and otherwise
 * in `strangers`.
 */
export type ShareName = 'changes' | 'tpps' | 'certified' | 'strangers';

const REFUSALS = new Set<AuditEvent['type']>(['refused', 'client_refused', 'token_revoked']);

/**
 * One caller may fill a tenth of a share. In a small share that is too few, so there it may have 10 events, or half.
 */
function share(name: ShareName, size: number): Share {
  return { name, size, perCaller: Math.max(Math.ceil(size / 10), Math.min(Math.floor(size / 2), 10)) };
}

export function sharesOf(maxEvents: number): Record<ShareName, Share> {
  const [tpps, strangers] = [Math.floor(maxEvents * 0.4), Math.floor(maxEvents / 10)];
  return {
    changes: share('changes', maxEvents - tpps - 2 * strangers),
    tpps: share('tpps', tpps),
    certified: share('certified', strangers),
    strangers: share('strangers', strangers),
  };
}

/** The share that an event belongs to, and the caller whose quota in that share it uses. */
export function placeOf(event: AuditEvent): { share: ShareName; caller: string } {
  const { type, actor, environment, softwareId, orgId, thumbprint, check, status } = event;
  const caller = `${actor.kind} ${environment} ${softwareId ?? orgId}`;
  if (!REFUSALS.has(type)) return { share: 'changes', caller };
  if (isInBrowser(event)) {
    const share = isProved(event) ? 'certified' : 'strangers';
    return { share, caller: `browser ${event.clientId ?? event.claimedClientId}` };
  }
  if (isProved(event)) return { share: 'tpps', caller };
  // A 429 is sent before the certificate is verified, so it proves nothing about the caller.
  const isCertified = thumbprint !== undefined && check !== 'certificate' && status !== 429;
  return { share: isCertified ? 'certified' : 'strangers', caller: thumbprint ?? '' };
}
