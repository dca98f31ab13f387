import type { Environment } from '../../domain/directories.ts';
import type { Acting } from '../api.ts';

/** One record of an export, as plain JSON. An application's `client` holds its secret, if it has one. */
export type ExportRecord = { format: 1 } & (
  | {
      type: 'suspension';
      environment: Environment;
      /** Empty for a firm's suspension, which has `orgId`. */
      softwareId: string;
      orgId?: string;
    }
  | {
      type: 'application';
      status: 'active' | 'suspended';
      /** Set where its firm is suspended, and its software has no suspension of its own. */
      suspendedWithFirm?: true;
      client: Record<string, unknown>;
      certificate?: { subject: string; issuer?: string; thumbprint: string; expiresAt: number };
    }
  | {
      type: 'consent';
      /** A consent's record. It has the customer's id, and no token. */
      consent: Record<string, unknown>;
    }
);

export interface ImportOptions extends Acting {
  /** The records are from `export`. Without it, they are another server's registration responses. */
  restore?: boolean;
  /** Writes nothing, and gives the same report. */
  dryRun?: boolean;
  /** Skips a statement's signature, for keys that the directory has retired. Its keystore must be on the directory's host. */
  trustStatements?: boolean;
}

/** Each record is counted once, whether it is an application, a suspension or a consent. */
export interface ImportReport {
  imported: number;
  /** Records that the store already had. */
  unchanged: number;
  /** For a record with no client id, the description starts with the record's number. */
  refused: { clientId: string | undefined; description: string }[];
}

/**
 * Moves clients in and out.
 *
 * @example
 * const { refused } = await next.applications.import(old.applications.export(), { restore: true });
 */
export interface Transfer {
  /** Every suspension, then every application, oldest first, and then every consent's record. */
  export(): AsyncIterable<ExportRecord>;
  /** Reports a bad record and goes on. Rejects when the store or the directory fails: run it again. */
  import(records: Iterable<unknown> | AsyncIterable<unknown>, options?: ImportOptions): Promise<ImportReport>;
}
