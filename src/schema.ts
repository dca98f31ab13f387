import { z } from 'zod';
import { misconfigured } from './start-up.ts';
import { messageOf } from './text.ts';

export const text = z.string().trim().min(1);

export function aFunction<T>(): z.ZodType<T> {
  return z.custom<T>((value) => typeof value === 'function', 'expected a function');
}

export function oneOrMore(item: z.ZodString): z.ZodType<string[]> {
  const list = z.array(item, { error: 'expected a string or a list of strings' }).min(1, 'expected at least one');
  return z.preprocess((value) => (typeof value === 'string' ? [value] : value), list);
}

/** Runs a parser of ours on an option, and reports what it throws under that option's name. */
export function parsedBy<In, Out>(parse: (input: In) => Out): (input: In, context: z.RefinementCtx) => Out {
  return (input, context) => {
    try {
      return parse(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  };
}

/** Throws the error that stops start-up, naming each wrong or unknown option. Zod's messages quote no value. */
export function parseOptions<Schema extends z.ZodObject>(schema: Schema, options: unknown): z.output<Schema> {
  const result = schema.safeParse(options, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' && !issue.path?.length
        ? `unknown option ${issue.keys.join(', ')} (the options are ${Object.keys(schema.shape).join(', ')})`
        : undefined,
  });
  if (!result.success) throw misconfigured(`the options are wrong:\n${z.prettifyError(result.error)}`);
  return result.data;
}
