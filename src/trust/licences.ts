import { z } from 'zod';
import type { Audit } from '../domain/audit.ts';
import { MARKER, namesIn, statementClaims, type Tpp } from '../domain/client.ts';
import type { Licence, LicenceCheck } from '../domain/licence.ts';
import { messageOf, printable } from '../text.ts';
import { awaitHook } from '../time.ts';
import type { TrustSettings } from './settings.ts';
import { type Fetched, FetchFailure, type Finding, type Need, outageOf } from './sources/answer.ts';
import type { SharedAnswers } from './sources/shared.ts';
import { Source } from './sources/source.ts';

/** The software to ask about. `compact` is its verified statement, from which an audit event takes the names. */
type Software = Parameters<LicenceCheck>[0] & { readonly compact: string };

const CHECK_SECONDS = 5;
/** What is assumed without the option `licence`, and of a registered client until there is an answer. */
const UNRESTRICTED: Licence = { active: true };

const answer = z.object({
  active: z.boolean(),
  roles: z.array(z.string()).nullish(),
  reason: z.string().nullish(),
});

/** Validates and normalises an answer, so that equal answers have equal JSON. */
function readLicence(given: unknown): Licence {
  const result = answer.safeParse(given);
  if (!result.success) throw new Error('it must resolve to { active: boolean, roles?: string[], reason?: string }');
  const { active, roles, reason } = result.data;
  return {
    active,
    ...(roles && { roles: [...new Set(roles)].sort() }),
    ...(!active && reason && { reason: printable(reason, 300) }),
  };
}

function lifts(next: Licence, { active, roles }: Licence): boolean {
  if (!next.active || !active) return next.active;
  return roles !== undefined && !next.roles?.every((role) => roles.includes(role));
}

function common(one: Licence, other: Licence): Licence {
  if (!one.active || !other.active) return one.active ? other : one;
  return { active: true, roles: one.roles?.filter((role) => other.roles?.includes(role) ?? true) ?? other.roles };
}

function keyOf({ environment, orgId, softwareId }: Software): string {
  return JSON.stringify([environment, orgId, softwareId]);
}

export function licenseeOf(client: Tpp): Software {
  const { org_id: orgId, environment } = client[MARKER];
  return { softwareId: client.software_id, orgId, environment, compact: client.software_statement };
}

/** What to tell a TPP whose licence is not active. */
export function describeLoss({ reason }: Licence): string {
  return `The software or its organisation is no longer authorised${reason ? `: ${reason}` : '.'}`;
}

/** Caches what the bank's `licence.check` says of each software. */
export class Licences {
  readonly source: Source<Licence>;
  readonly #check: LicenceCheck | undefined;
  readonly #audit: Audit | undefined;

  constructor({ licence }: TrustSettings, shared?: SharedAnswers, audit?: Audit) {
    this.#check = licence?.check;
    this.#audit = audit;
    this.source = new Source<Licence>(
      {
        name: 'licence',
        liveUntil: ({ fetchedAt }) => fetchedAt + (licence?.ttl ?? 0) * 1000,
        usableUntil: () => Infinity,
        lifts,
        common,
        parse: (text) => readLicence(JSON.parse(text)),
      },
      shared,
    );
  }

  /** For a registration, which gets 503 while there is no answer. */
  async require(software: Software): Promise<Licence> {
    if (!this.#check) return UNRESTRICTED;
    const { last, usable, failure } = await this.#ask(this.#check, software);
    if (last && (usable || !last.value.active)) return last.value;
    throw outageOf(failure);
  }

  /** For a registered client, which carries on while there is no answer. */
  async current(software: Software, need?: Need<Licence>): Promise<Licence> {
    return (this.#check && (await this.#ask(this.#check, software, need)).last?.value) ?? UNRESTRICTED;
  }

  /** The last answer that any instance had, without calling `licence.check`. */
  async known(software: Software): Promise<Licence | undefined> {
    return this.#check && (await this.source.last(keyOf(software)))?.value;
  }

  #ask(check: LicenceCheck, software: Software, need?: Need<Licence>): Promise<Finding<Licence>> {
    return this.source.ask({ key: keyOf(software), fetch: (held) => this.#fetch(check, software, held) }, need);
  }

  async #fetch(
    check: LicenceCheck,
    { softwareId, orgId, environment, compact }: Software,
    held?: Licence,
  ): Promise<Fetched<Licence>> {
    let value: Licence;
    try {
      value = readLicence(await awaitHook('it', check({ softwareId, orgId, environment }), CHECK_SECONDS));
    } catch (error) {
      const what = 'Whether the software is still authorised is unknown';
      throw new FetchFailure(what, `, as licence.check failed: ${messageOf(error)}`, error);
    }
    const text = JSON.stringify(value);
    if (held ? text !== JSON.stringify(held) : !value.active) {
      const subject = { softwareId, orgId, environment, ...namesIn(statementClaims({ software_statement: compact })) };
      this.#audit?.({ type: 'licence_changed', actor: { kind: 'bank' }, ...subject, licence: structuredClone(value) });
    }
    return { value, text };
  }
}
