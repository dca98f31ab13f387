import { urlFault } from '../../src/checks/metadata/redirect-uris.ts';
import { shown } from '../../src/text.ts';
import { readArguments, UsageError } from '../usage.ts';

export interface Settings {
  readonly once: boolean;
  readonly keep: boolean;
  readonly plainJson: boolean;
  readonly port: number | undefined;
  readonly redirectUris: readonly string[];
}

export function readSettings(args: string[]): Settings {
  const flag = { type: 'boolean', default: false } as const;
  const { values } = readArguments({
    args,
    options: {
      'redirect-uri': { type: 'string', multiple: true },
      'plain-json': flag,
      keep: flag,
      port: { type: 'string' },
      once: flag,
    },
  });
  const { once, keep, port, 'plain-json': plainJson, 'redirect-uri': redirectUris = [] } = values;
  if (port !== undefined && (!/^\d{1,5}$/.test(port) || Number(port) > 65_535))
    throw new UsageError(`--port is '${port}'; use 0 to 65535`);
  for (const uri of redirectUris) {
    const fault = urlFault(uri);
    if (!fault) continue;
    throw new UsageError(
      `--redirect-uri ${shown(uri)} ${fault}, so a bank would refuse it. For an app on this machine, ` +
        'use one such as https://tpp.test:8443/callback, and point that name at 127.0.0.1 in your hosts file',
    );
  }
  return { once, keep, plainJson, port: port === undefined ? undefined : Number(port), redirectUris };
}
