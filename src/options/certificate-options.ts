import { z } from 'zod';
import { parsedBy, text } from '../schema.ts';
import { parseProxyRange } from '../trust/certificates/proxies.ts';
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

export const certificateHeader = z.strictObject({
  name: z
    .string()
    .regex(/^[\w!#$%&'*+.^`|~-]+$/, 'expected the name of an HTTP header')
    .toLowerCase(),
  trustedProxies: z.array(text.transform(parsedBy(parseProxyRange))).min(1),
  hops: z.int().positive().default(1),
});
