import type { Environment } from './directories.ts';

/** What the bank's policy hook is told. It gets copies: changing them changes nothing. */
export interface PolicyInput {
  /** Set for an update. */
  clientId?: string;
  softwareId: string;
  orgId: string;
  environment: Environment;
  /** The claims of the verified software statement. They include `org_contacts`, which is personal data. */
  statement: Record<string, unknown>;
  /** The client metadata as it would be registered. */
  metadata: Record<string, unknown>;
  certificate: { subject: string; thumbprint: string };
}

/** The bank's refusal, sent to the TPP with status 400. `error` defaults to `invalid_client_metadata`. */
export interface PolicyRefusal {
  error?: string;
  description: string;
}
