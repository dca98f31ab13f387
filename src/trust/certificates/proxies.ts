import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** A network in IPv6 form, so that an IPv4 address and its IPv4-mapped spelling match alike. */
export type ProxyRange = [network: ipaddr.IPv6, bits: number];

const IPV4_MAPPED_BITS = 96;

function asIpv6(address: string): ipaddr.IPv6 {
  const parsed = ipaddr.parse(address);
  return parsed instanceof ipaddr.IPv4 ? parsed.toIPv4MappedAddress() : parsed;
}

export function parseProxyRange(text: string): ProxyRange {
  const [, address = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const family = isIP(address);
  const bits = prefix === undefined ? 128 : Number(prefix) + (family === 4 ? IPV4_MAPPED_BITS : 0);
  if (!family || bits > 128) throw new Error(`'${text}' is neither an IP address nor a CIDR range`);

  const range: ProxyRange = [asIpv6(address), bits];
  if (bits <= IPV4_MAPPED_BITS && isTrustedProxy('0.0.0.0', [range])) {
    throw new Error(`'${text}' covers every address, so any caller could claim any certificate`);
  }
  return range;
}

export function isTrustedProxy(address: string | undefined, ranges: readonly ProxyRange[]): boolean {
  // A link-local peer comes with its interface, as in `fe80::1%eth0`.
  const peer = address?.replace(/%.*/, '') ?? '';
  if (!isIP(peer)) return false;
  const parsed = asIpv6(peer);
  return ranges.some((range) => parsed.match(range));
}
