import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';

export class PrivateAddressError extends Error {
  constructor() {
    super('it is on a private address, which this bank does not allow');
  }
}

const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

/** False for every special-use range, IPv4-mapped, NAT64 and 6to4 spellings included. */
export function isPublicAddress(address: string): boolean {
  const parsed = ipaddr.process(address.replace(/%.*/, ''));
  return parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(GLOBAL_IPV6));
}

/** Whether a URL's host is the machine that opens it. */
export function isLoopbackHost(hostname: string): boolean {
  const host = hostname.replace(/^\[|\]$|\.+$/g, '');
  if (isIP(host)) return ['loopback', 'unspecified'].includes(ipaddr.process(host).range());
  return host === 'localhost' || host.endsWith('.localhost');
}

/** Whether tokens and credentials may be sent to a URL: it must be https, or on loopback. */
export function isSafeUrl(text: string): boolean {
  const url = URL.parse(text);
  return url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopbackHost(url.hostname));
}

/** A DNS lookup that refuses private addresses. The socket uses the checked result, which defeats DNS rebinding. */
export const publicLookup: LookupFunction = (hostname, options, callback) => {
  lookup(hostname, { ...options, all: true }, (error, found) => {
    const first = found?.[0];
    if (error || !first) callback(error, '');
    else if (!found.every(({ address }) => isPublicAddress(address))) callback(new PrivateAddressError(), '');
    else if (options.all) callback(null, found);
    else callback(null, first.address, first.family);
  });
};
