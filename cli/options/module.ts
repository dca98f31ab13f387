import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { isObject, messageOf, shown } from '../../src/text.ts';
import { fileError, readInput } from '../files.ts';

/** The line of the file that a stack or a compiler's message names first. */
function lineIn(text: string, file: string): string | undefined {
  // Without its extension, as tsx calls a .mts file .ts.
  const stem = file.replace(/\.\w+$/, '');
  const marked = text.replaceAll(pathToFileURL(stem).href, '<file>').replaceAll(stem, '<file>');
  return /<file>\.[cm]?[jt]s(?:\?[^:\s]*)?:(\d+)/.exec(marked)?.[1];
}

/** Node gives the place of a module's syntax error only when it prints that error itself. */
function checkedLine(file: string): string | undefined {
  const env = { ...process.env, NODE_OPTIONS: '' };
  return lineIn(spawnSync(process.execPath, ['--check', file], { env, encoding: 'utf8' }).stderr ?? '', file);
}

function faultOf(error: unknown, file: string): string {
  const { code, name, stack, syscall, path } = isObject(error) ? error : {};
  const message = messageOf(error).replace(/^oidc-provider-obie-dcr: /, '');
  const quoted = [...message.matchAll(/'(.*?)'/g)].map(([, text]) => shown(text, 300));
  const isTypeScript = file.endsWith('ts');
  const line = lineIn(`${message}\n${stack}`, file);
  const where = line ? `line ${line}` : 'it';

  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?ts"/.test(message))
    return 'this Node cannot load TypeScript: install tsx, and set NODE_OPTIONS=--import=tsx';
  if (String(code).endsWith('MODULE_NOT_FOUND'))
    return `${where} imports ${quoted[0]}, which is not there. Check the name, or install the package`;
  if (syscall && typeof path === 'string') return `${where} ${messageOf(fileError('read', path, error))}`;
  if (/does not provide an export|^Named export/.test(message))
    return `${where} imports a name that the module does not export: ${quoted[message.startsWith('Named') ? 0 : 1]}`;
  if (name === 'SyntaxError' && /JSON/.test(message)) return `${where} reads JSON that is not valid`;
  if (name === 'SyntaxError' || message.startsWith('Transform failed')) {
    const broken = line ?? (isTypeScript ? undefined : checkedLine(file));
    const language = isTypeScript ? 'TypeScript' : 'JavaScript';
    return broken ? `line ${broken} is not valid ${language}` : 'a module that it imports has a syntax error';
  }
  return `${where} throws: ${message}`;
}

/** Throws with the line that failed, where that can be known. */
export async function loadModule(path: string): Promise<object> {
  readInput(path);
  const file = realpathSync(path);
  try {
    return await import(pathToFileURL(file).href);
  } catch (error) {
    throw new Error(faultOf(error, file));
  }
}
