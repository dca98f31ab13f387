import type { Environment } from './directories.ts';

/** Whether a software, and the firm behind it, may still act. */
export interface Licence {
  active: boolean;
  /**
   * The roles that the software still holds. They can only narrow the registered scopes. Leave it out to narrow
   * nothing.
   */
  roles?: readonly string[];
  /** Why it is not active. The TPP is told this. */
  reason?: string;
}

/** Asks a register about one software. It rejects where the register gives no clear answer. */
export type LicenceCheck = (software: {
  softwareId: string;
  orgId: string;
  environment: Environment;
}) => Licence | Promise<Licence>;
