import type { z } from 'zod';
import { anyOf } from './text.ts';

const KINDS: Record<string, string> = {
  string: 'a string',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
  record: 'an object',
};

function bound(side: string, limit: number | bigint, origin: string): string {
  const unit = { string: 'character', array: 'item' }[origin];
  return `${side} ${limit}${unit ? ` ${unit}${limit === 1 ? '' : 's'}` : ''}`;
}

function expected(issue: z.core.$ZodRawIssue): string {
  switch (issue.code) {
    case 'invalid_type':
      return KINDS[issue.expected] ?? `a ${issue.expected}`;
    case 'invalid_value':
      return anyOf(issue.values.map(String));
    case 'invalid_union':
      return Array.isArray(issue.options) ? anyOf(issue.options.map(String)) : 'another kind of value';
    case 'too_small':
      return bound(issue.inclusive ? 'at least' : 'more than', issue.minimum, issue.origin);
    case 'too_big':
      return bound(issue.inclusive ? 'at most' : 'less than', issue.maximum, issue.origin);
    case 'invalid_format':
      return issue.format === 'url' ? 'a URL' : 'text of another form';
    case 'invalid_key':
      return 'another name';
    default:
      return 'another value';
  }
}

/**
 * Zod's `error` setting: the message for an issue that has no custom one. It never quotes a value, which may be a
 * secret.
 */
export function expectation(issue: z.core.$ZodRawIssue): string {
  return `${issue.input === undefined ? 'missing, and ' : ''}expected ${expected(issue)}`;
}
