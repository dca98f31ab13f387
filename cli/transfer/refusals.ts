import type { ImportReport } from '../../src/applications/transfer/api.ts';
import { WRONG_KIND } from '../../src/applications/transfer/restore.ts';

/** A line for each refused record, except that those which do not match `--restore` share a single line. */
export function describeRefusals({ refused }: ImportReport, restore: boolean): string[] {
  const cause = restore ? WRONG_KIND.withRestore : WRONG_KIND.withoutRestore;
  const others = refused.filter(({ description }) => !description.endsWith(cause));
  const lines = others.map(({ clientId, description }) => (clientId ? `${clientId}: ${description}` : description));
  const count = refused.length - others.length;
  if (count === 0) return lines;
  const records = count === 1 ? '1 record is' : `${count} records are`;
  const wrongKind = restore
    ? `${records} not from export. For another server's registration responses, leave --restore out.`
    : `${records} from export. To bring an export back, add --restore.`;
  return [...lines, wrongKind];
}
