import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../support/cleanup.js';

for (const release of ['55aeca6', '78cbd38'])
  describe(`the release at ${release}`, () => {
    let folder;
    before(function () {
      const { status, stdout } = spawnSync('git', ['archive', release], { maxBuffer: 1 << 26 });
      // An unpacked archive or a shallow clone does not have it.
      if (status !== 0) this.skip();
      folder = tempFolder();
      execFileSync('tar', ['x', '-C', folder], { input: stdout });
      symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
    });

    it('has no export that this one lacks, and its example program still compiles', () => {
      const read = (path) => readFileSync(join(folder, path), 'utf8');
      const { compilerOptions } = JSON.parse(read('tsconfig.json'));
      const entries = Object.entries(compilerOptions.paths);
      const lines = entries.flatMap(([name, [path]], index) => {
        const exported = [...read(path).matchAll(/^export (?:type )?(?:\{([^}]+)\}|(?:async )?\w+ (\w+))/gm)];
        const names = exported.flatMap(
          ([, list, one]) => list?.split(',').map((item) => item.trim().split(' ').at(-1)) ?? one,
        );
        return [
          `import type * as Old${index} from '${path}';`,
          `export type { ${names.filter(Boolean).join()} } from '${name}';`,
        ];
      });
      lines.push(`
      import type * as New from 'oidc-provider-obie-dcr';
      type Taken = Omit<Old0.Options, 'onAudit'>;
      type Heard = Omit<Old0.AuditEvent, 'type'>;
      export const takes = (options: Taken): New.Options => options;
      type Given = Omit<Old0.OpenBankingDcr, 'history' | 'applications'> & {
        applications: Omit<Old0.OpenBankingDcr['applications'], 'export'>;
      };
      export const gives = (dcr: New.OpenBankingDcr): Given => dcr;
      export const exports = (record: Exclude<New.ExportRecord, { type: 'consent' }>): Exported => record;
      type Exported = Old0.OpenBankingDcr['applications'] extends { export(): AsyncIterable<infer Each> } ? Each : unknown;
      export const tells = (event: New.AuditEvent): Heard => event;
      export const types = (type: Old0.AuditEvent['type']): New.AuditEvent['type'] => type;`);
      writeFileSync(join(folder, 'promise.ts'), lines.join('\n'));

      const paths = Object.fromEntries(entries.map(([name, [path]]) => [name, [resolve(path)]]));
      const config = { compilerOptions: { ...compilerOptions, paths }, files: ['promise.ts', 'config.example.ts'] };
      writeFileSync(join(folder, 'promise.json'), JSON.stringify(config));
      const { stdout, status } = spawnSync(process.execPath, [
        'node_modules/typescript/bin/tsc',
        '--singleThreaded',
        '-p',
        join(folder, 'promise.json'),
      ]);
      expect([String(stdout), status]).to.deep.equal(['', 0]);
    });
  });
