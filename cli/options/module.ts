import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { withoutName } from '../../src/start-up.ts';
import { isObject, messageOf, shown, textOf } from '../../src/text.ts';
import { fileError, readInput } from '../files.ts';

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

/** What is wrong with a failed import, by Node's error code. */
const IMPORT_FAULTS: Record<string, string> = {
  ERR_MODULE_NOT_FOUND: 'is not there. Check the name, or install the package',
  MODULE_NOT_FOUND: 'is not there. Check the name, or install the package',
  ERR_PACKAGE_PATH_NOT_EXPORTED: 'is not an entry point of its package. Check the name',
  ERR_UNSUPPORTED_DIR_IMPORT: 'is a folder. Name the file in it',
  ERR_UNKNOWN_FILE_EXTENSION: 'is not JavaScript. Read it with readFileSync',
  ERR_IMPORT_ATTRIBUTE_MISSING: "is JSON. Add with { type: 'json' }",
  ERR_IMPORT_ASSERTION_TYPE_MISSING: "is JSON. Add with { type: 'json' }",
};
const NEEDS_ESM = /import statement outside a module|Unexpected token 'export'|[Tt]op.level (?:await|bodies)/;

/** Finds the line of a failed import. Node gives only the target, as a package, a subpath or an absolute path. */
function importIn(source: string, message: string): string {
  const [, target = ''] = /^Unknown file extension .*? for (.*)/.exec(message) ?? /['"](.+?)['"]/.exec(message) ?? [];
  const name = basename(target);
  const lines = source.split('\n');
  const specifiers = lines.map((line) => /\b(?:from|import|require)[\s(]*['"](.+?)['"]/.exec(line)?.[1] ?? '');
  const index = specifiers.findIndex((given) => given && (basename(given) === name || given.startsWith(`${target}/`)));
  return index < 0 ? `it imports ${shown(target, 300)}` : `line ${index + 1} imports ${shown(specifiers[index], 300)}`;
}

function syntaxFault(message: string, line: string | undefined, file: string): string {
  const isTypeScript = file.endsWith('ts');
  const broken = line ?? (isTypeScript ? undefined : checkedLine(file));
  if (NEEDS_ESM.test(message))
    return `${broken ? `line ${broken}` : 'it'} needs an ES module. End the file's name in ${isTypeScript ? '.mts' : '.mjs'}`;
  if (broken) return `line ${broken} is not valid ${isTypeScript ? 'TypeScript' : 'JavaScript'}`;
  return 'a module that it imports has a syntax error. Run the file by itself to see where';
}

function faultOf(error: unknown, file: string, source: string): string {
  const { code, name, stack, syscall, path } = isObject(error) ? error : {};
  const message = withoutName(messageOf(error));
  const line = lineIn(`${message}\n${stack}`, file);
  const where = line ? `line ${line}` : 'it';

  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?ts"/.test(message))
    return 'this Node cannot load TypeScript: install tsx, and set NODE_OPTIONS=--import=tsx';
  const importFault = IMPORT_FAULTS[String(code)];
  if (importFault) return `${importIn(source, message)}, which ${importFault}`;
  if (syscall === 'open' || syscall === 'read')
    return `${where} ${messageOf(fileError('read', textOf(path) ?? 'a file', error))}`;
  const [, missing] = /(?:an export named|^Named export) '(.*?)'/.exec(message) ?? [];
  if (missing) return `${where} imports a name that the module does not export: ${shown(missing)}`;
  if (name === 'SyntaxError' && /JSON/.test(message)) return `${where} reads JSON that is not valid`;
  if (name === 'SyntaxError' || message.startsWith('Transform failed')) return syntaxFault(message, line, file);
  return `${where} throws: ${message}`;
}

/** Imports an options module. An error names the line that failed, where that can be known. */
export function loadModule(path: string): Promise<object> {
  const source = readInput(path).toString();
  const file = realpathSync(path);
  return new Promise((resolve, reject) => {
    // If a top-level await never settles, Node would exit silently.
    const giveUp = (): void => reject(new Error('it awaits something that never comes'));
    process.once('beforeExit', giveUp);
    import(pathToFileURL(file).href)
      .then(resolve, (error) => reject(new Error(faultOf(error, file, source))))
      .finally(() => process.off('beforeExit', giveUp));
  });
}
