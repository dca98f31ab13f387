import { type AuditEvent, isProved } from '../../domain/audit.ts';
import type { Share } from '../../storage/contract.ts';

/**
 * Strangers have two shares. Anyone can make any number of certificates that fail check 1, and must not crowd out the
 * `certified`, whose certificates passed it.
 */
export type ShareName = 'changes' | 'tpps' | 'certified' | 'strangers';

const REFUSALS = new Set<AuditEvent['type']>(['refused', 'client_refused', 'token_revoked']);

/** One caller may have a tenth of a share. In a small one that would be too few to tell a story. */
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

/** The share that an event belongs to, and whose part of it the event uses. */
export function placeOf(event: AuditEvent): { share: ShareName; caller: string } {
  const { type, actor, environment, softwareId, orgId, thumbprint, check, status } = event;
  const caller = `${actor.kind} ${environment} ${softwareId ?? orgId}`;
  if (!REFUSALS.has(type)) return { share: 'changes', caller };
  if (isProved(event)) return { share: 'tpps', caller };
  // The rate limit answers before a certificate is verified.
  const isCertified = thumbprint !== undefined && check !== 'certificate' && status !== 429;
  return { share: isCertified ? 'certified' : 'strangers', caller: thumbprint ?? '' };
}
