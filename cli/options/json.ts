import { messageOf } from '../../src/text.ts';

/** Whether valid JSON could start so. V8 gives no position for some faults, but always tells when the text ran out. */
function isJsonPrefix(start: string): boolean {
  try {
    JSON.parse(start);
    return true;
  } catch (error) {
    const message = messageOf(error);
    return (
      message.startsWith('Unexpected end') ||
      Number(/ at position (\d+)(?: \(.*\))?$/.exec(message)?.[1]) >= start.length
    );
  }
}

function faultIn(text: string): string {
  if (!text.trim()) return 'it is empty';
  const lines = text.split(/(?<=\n|\r(?!\n))/);
  if (isJsonPrefix(text)) return `it ends at line ${lines.length}, with a bracket or a quote still open`;
  let [good, bad] = [0, lines.length];
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (isJsonPrefix(lines.slice(0, middle).join(''))) good = middle;
    else bad = middle;
  }
  return `line ${bad} is not valid JSON. Look there and just before it for a comment, or a wrong or missing comma or quote`;
}

/** Throws with the line of a fault. The parser's own message has none, and quotes text that may hold a secret. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(faultIn(text));
  }
}
