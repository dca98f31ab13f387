import { type Chain, type Presented, verifyChain } from '../trust/certificates/chain.ts';
import type { Trust } from '../trust/trust.ts';

/** Check 1, the first of every TPP's call: the certificate chains to a trust anchor, and is not revoked. */
export async function verifyTransport(trust: Trust, presented: Presented, now: number): Promise<Chain> {
  const chain = verifyChain(presented, trust.anchors, now);
  await trust.revocations.check(chain, now);
  return chain;
}
