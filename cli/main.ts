#!/usr/bin/env node
import { run } from './commands.ts';

const code = await run(process.argv.slice(2));
// Exit once the output is flushed, because the bank's options module may have left a connection open.
process.stdout.write('', () => process.exit(code));
