import { BlockList, isIP } from 'node:net';
import { z } from 'zod';
import { parsedBy, text } from '../schema.ts';
import { readTrustAnchors } from './certificate-files.ts';
import { isFileContents } from './private-key.ts';

// What the plugin's options have in common with those of the guard and the directory client.

export const caFiles = z
  .array(
    z
      .custom<string | Uint8Array>(isFileContents, 'expected PEM text or the bytes of a file')
      .transform(parsedBy(readTrustAnchors)),
  )
  .transform((files) => files.flat());

function parseProxyRange(text: string): BlockList {
  const [, address = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const family = isIP(address);
  const allBits = family === 4 ? 32 : 128;
  const bits = Number(prefix ?? allBits);
  if (!family || bits > allBits) throw new Error(`'${text}' is neither an IP address nor a CIDR range`);

  const range = new BlockList();
  range.addSubnet(address, bits, family === 4 ? 'ipv4' : 'ipv6');
  if (range.check('0.0.0.0') && range.check('255.255.255.255'))
    throw new Error(`'${text}' covers every address, so any caller could claim any certificate`);
  return range;
}

export const certificateHeader = z.strictObject({
  name: z
    .string()
    .regex(/^[\w!#$%&'*+.^`|~-]+$/, 'expected the name of an HTTP header')
    .toLowerCase(),
  trustedProxies: z.array(text.transform(parsedBy(parseProxyRange))).min(1),
  hops: z.int().positive().default(1),
});
