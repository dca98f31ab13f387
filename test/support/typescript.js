// Lets a Node that cannot strip types itself import the project's TypeScript. The tests run faster than under tsx, which
// wraps each function to keep its name.
import { readFileSync } from 'node:fs';
import { register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';

if (isMainThread && !process.features.typescript) {
  process.setSourceMapsEnabled(true);
  register(import.meta.url);
}

export async function load(url, context, next) {
  if (!url.startsWith('file:') || !url.endsWith('.ts')) return next(url, context);
  const { transform } = await import('esbuild');
  const options = { loader: 'ts', target: 'es2023', sourcefile: url, sourcemap: 'inline', sourcesContent: false };
  const { code } = await transform(readFileSync(fileURLToPath(url)), options);
  return { format: 'module', source: code, shortCircuit: true };
}
