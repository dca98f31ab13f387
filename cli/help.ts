const PROGRAM = 'oidc-provider-obie-dcr';

interface Page {
  readonly usage: string;
  readonly purpose: string;
  readonly details: string;
}

const PAGES = {
  sandbox: {
    usage: '[options]',
    purpose: 'Starts a throwaway directory, bank and TPP on loopback, and walks a TPP through registration.',
    details: `
  --redirect-uri <url>   a further redirect URI in the TPP's statement (may be repeated)
  --plain-json           also take unsigned JSON registrations that carry a statement
  --keep                 use the same CA, keys, ports and clients at the next start with --keep
  --port <number>        the bank's port (default: the kept one, or any free one)
  --once                 exit after the walk
  REDIS_URL              in the environment: keep clients and tokens in this Redis
  DATABASE_URL           in the environment: keep them in this Postgres

Exit codes: 0 done, 1 a step of the walk failed, 2 misuse.`,
  },
  explain: {
    usage: '<request file> --cert <file> [options]',
    purpose: 'Runs the checks on a saved registration request, and stores nothing.',
    details: `
  --cert <file>        the transport certificate, followed by any intermediates
  --options <file>     the bank's options: JSON, or a module that exports them
  --audience <id>      the bank's id in the directory (may be repeated)
  --directory <name>   sandbox or production: one of Open Banking's directories
  --ca <file>          a trust anchor file (may be repeated)
  --issuer <url>       the bank's issuer, which a request may also name in aud
  --at <time>          judge at this time: ISO 8601, seconds since 1970, or iat for the request's own
  --json               print JSON

Exit codes: 0 accepted, 1 refused, 2 misuse, 3 undecided because a keystore or responder could not be reached.`,
  },
  doctor: {
    usage: '--options <file> [--json]',
    purpose: "Checks the options, each directory's keystore, the trust anchors and the store, before going live.",
    details: `
  --options <file>   the bank's options: JSON, or a module that exports them. Only a module can name a store
  --json             print JSON

Exit codes: 0 ok or warnings, 1 a check failed, 2 misuse.`,
  },
  export: {
    usage: '<file> --options <module>',
    purpose: 'Writes every suspension, application and consent as JSON lines, to a file that only its owner can read.',
    details: `
  --options <module>   a module that exports the bank's options, with its store

Exit codes: 0 done, 2 misuse or a store that has never been used, 3 the store could not be reached.`,
  },
  import: {
    usage: '<file> --options <module> [options]',
    purpose: "Reads an export, or another server's registration responses, as JSON lines or a JSON array.",
    details: `
  <file>               - is standard input
  --options <module>   a module that exports the bank's options, with its store, and perhaps its configuration
  --restore            the file is from export
  --dry-run            write nothing, and give the same report
  --trust-statements   skip the statements' signatures, for keys that the directory has retired

Exit codes: 0 done, 1 a record was refused, 2 misuse or an empty file, 3 the store or the directory could not be reached.`,
  },
  migrate: {
    usage: '--options <module> [--dry-run]',
    purpose: 'Brings what an earlier release stored up to date. Back the store up, and stop that release, first.',
    details: `
  --options <module>   a module that exports the bank's options, with its store, and its configuration
  --dry-run            change nothing, and say what would be done

Exit codes: 0 done or not needed, 2 misuse, 3 a store could not be reached or used. After a failure, run it again.`,
  },
} satisfies Record<string, Page>;

export type CommandName = keyof typeof PAGES;

export function isCommand(name: string | undefined): name is CommandName {
  return name !== undefined && Object.hasOwn(PAGES, name);
}

/** A command's own page, or else the list of commands. */
export function helpFor(name: string | undefined): string {
  if (isCommand(name)) {
    const { usage, purpose, details } = PAGES[name];
    return `Usage: ${PROGRAM} ${name} ${usage}\n\n${purpose}\n${details}`;
  }
  const commands = Object.entries(PAGES).map(([command, { purpose }]) => `  ${command.padEnd(9)}${purpose}`);
  return `Usage: ${PROGRAM} <command>\n\n${commands.join('\n')}\n\n<command> --help gives its options, and --version the version.`;
}
