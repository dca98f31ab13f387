import { writeFileSync } from 'node:fs';
import { format } from 'node:util';
import { run } from '../../cli/commands.ts';

/** As `runCommand`, without the cost of a new process. Only one may run at a time, and it must start no server. */
export async function runHere(args, { cwd = '.' } = {}) {
  const [{ log, error }, folder] = [console, process.cwd()];
  let output = '';
  const print = (...parts) => {
    output += `${format(...parts)}\n`;
  };
  Object.assign(console, { log: print, error: print });
  process.chdir(cwd);
  try {
    const code = await run(args);
    return { code, output };
  } finally {
    process.chdir(folder);
    Object.assign(console, { log, error });
  }
}

export const modules = new Map();

/** Writes an options module for `runHere`. It exports the test's own objects, so the test can close their connections. */
export function writeOptionsModule(path, exported) {
  if (modules.has(path)) throw new Error(`Node would not import ${path} again`);
  modules.set(path, exported);
  writeFileSync(
    path,
    `import { modules } from '${import.meta.url}';
    export const { options, configuration, fetch } = modules.get(${JSON.stringify(path)});`,
  );
}
