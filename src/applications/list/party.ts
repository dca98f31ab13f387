import type { Party } from '../../domain/parties.ts';
import type { ListQuery } from '../api.ts';

/**
 * How to list the clients of a software or a firm, in every environment. The list cannot filter by software id, so
 * `query` searches for that id, and `belongs` drops the other clients that the search matches.
 */
export function partyFilter({ softwareId, orgId }: Party): {
  query: ListQuery;
  belongs(client: { softwareId?: string }): boolean;
} {
  return {
    query: { search: softwareId, orgId },
    belongs: (client) => softwareId === undefined || client.softwareId === softwareId,
  };
}
