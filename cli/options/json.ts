import { messageOf } from '../../src/text.ts';

/**
 * Whether valid JSON could start with this text. V8 omits some errors' positions, but always says when the text ran
 * out.
 */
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
  // Binary search for the first line that valid JSON could not have.
  let [good, bad] = [0, lines.length];
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (isJsonPrefix(lines.slice(0, middle).join(''))) good = middle;
    else bad = middle;
  }
  return `line ${bad} is not valid JSON. Look there and just before it for a comment, or a wrong or missing comma or quote`;
}

/**
 * `JSON.parse`, with an error that names the line. V8's message has no line, and quotes text that may hold a secret.
 */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(faultIn(text));
  }
}
