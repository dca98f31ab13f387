import { type Refusal, unavailable } from '../domain/refusal.ts';
import { printable } from '../text.ts';

/** The refusal of a store that another release has laid out. */
export function newerFormat(system: string, found: string, known: string): Refusal {
  const cause = new Error(
    `${system} holds format ${printable(found, 20)}, and this release knows format ${known}. Upgrade it.`,
  );
  return unavailable("The bank's store has a newer format than this server reads", cause);
}
