import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { withoutName } from '../../src/start-up.ts';
import { isObject, messageOf } from '../../src/text.ts';
import { readInput } from '../files.ts';

/** The first line number in `file` that a stack trace or a compiler's message mentions. */
function lineIn(text: string, file: string): string | undefined {
  // Without its extension, as tsx calls a .mts file .ts.
  const stem = file.replace(/\.\w+$/, '');
  const marked = text.replaceAll(pathToFileURL(stem).href, '<file>').replaceAll(stem, '<file>');
  return /<file>\.[cm]?[jt]s(?:\?[^:\s]*)?:(\d+)/.exec(marked)?.[1];
}

/** Finds a syntax error's line with `node --check`. The error that `import()` throws has no position. */
function checkedLine(file: string): string | undefined {
  const env = { ...process.env, NODE_OPTIONS: '' };
  return lineIn(spawnSync(process.execPath, ['--check', file], { env, encoding: 'utf8' }).stderr ?? '', file);
}

const NEEDS_ESM = /import statement outside a module|Unexpected token 'export'|[Tt]op.level (?:await|bodies)/;

function syntaxFault(message: string, line: string | undefined, file: string): string {
  const isTypeScript = file.endsWith('ts');
  const broken = line ?? (isTypeScript ? undefined : checkedLine(file));
  if (NEEDS_ESM.test(message))
    return `${broken ? `line ${broken}` : 'it'} needs an ES module. End the file's name in ${isTypeScript ? '.mts' : '.mjs'}`;
  if (broken) return `line ${broken} is not valid ${isTypeScript ? 'TypeScript' : 'JavaScript'}`;
  return 'a module that it imports has a syntax error. Run the file by itself to see where';
}

function faultOf(error: unknown, file: string): string {
  const { code, name, stack } = isObject(error) ? error : {};
  const message = withoutName(messageOf(error));
  const line = lineIn(`${message}\n${stack}`, file);
  const where = line ? `line ${line}` : 'it';

  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?ts"/.test(message))
    return 'this Node cannot load TypeScript: install tsx, and set NODE_OPTIONS=--import=tsx';
  // A parser's message quotes its input, which may hold a secret. One about a missing export quotes only names.
  if (name === 'SyntaxError' && /JSON/.test(message)) return `${where} reads JSON that is not valid`;
  const isSyntax = name === 'SyntaxError' || message.startsWith('Transform failed');
  if (isSyntax && !/an export named|^Named export/.test(message)) return syntaxFault(message, line, file);
  return `${where} throws: ${message}`;
}

/** Imports an options module. An error names the line that failed, where that can be known. */
export function loadModule(path: string): Promise<object> {
  // Names a file that cannot be read more plainly than `import()` would.
  readInput(path);
  const file = realpathSync(path);
  return new Promise((resolve, reject) => {
    // If a top-level await never settles, Node would exit silently.
    const giveUp = (): void => reject(new Error('it awaits something that never comes'));
    process.once('beforeExit', giveUp);
    import(pathToFileURL(file).href)
      .then(resolve, (error) => reject(new Error(faultOf(error, file))))
      .finally(() => process.off('beforeExit', giveUp));
  });
}
