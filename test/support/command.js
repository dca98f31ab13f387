import { launch } from './cleanup.js';
import { compiled, SHORT_LIVED } from './compiled.js';

/**
 * Starts the compiled command line. An options module gets an adapter from `compiledUrl`. It can be TypeScript, or
 * import some, only `withTsx`.
 */
export function startCommand(args, { env, cwd, withTsx = false } = {}) {
  const { REDIS_URL, DATABASE_URL, ...inherited } = process.env;
  const flags = [...SHORT_LIVED, ...(withTsx ? [`--import=${import.meta.resolve('tsx')}`] : [])];
  return launch(process.execPath, [...flags, compiled('cli/main.ts'), ...args], {
    cwd,
    env: { ...inherited, ...env },
  });
}

export async function runCommand(args, options) {
  const child = startCommand(args, options);
  const [code] = await child.exited;
  return { code, output: child.output };
}
