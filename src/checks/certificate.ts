import type { Chain, Presented } from '../trust/certificates/chain.ts';
import { verifyChain } from '../trust/certificates/chain.ts';
import type { Trust } from '../trust/trust.ts';

/** Check 1, which every call of a TPP starts with. Gives the chain, from the transport certificate up. */
export async function verifyTransport(trust: Trust, presented: Presented, now: number): Promise<Chain> {
  const chain = verifyChain(presented, trust.anchors, now);
  await trust.revocations.check(chain, now);
  return chain;
}
