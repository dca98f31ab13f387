import { type Html, html } from '../../../src/html.ts';

// Days are calendar days in UTC, like every date that the console shows.

const DAY_MS = 86_400_000;
/** The last day of the year 9999, after which no certificate ends. */
const LAST_DAY = 2_932_896;

const today = (): number => Math.floor(Date.now() / DAY_MS);

/** 0 for today and 1 for tomorrow, at any hour. */
export function daysUntil(date: Date): number {
  return Math.floor(date.getTime() / DAY_MS) - today();
}

/** The midnight that ends the day which is `days` from today. */
export function endOfDayIn(days: number): Date {
  return new Date((Math.min(today() + Math.floor(days), LAST_DAY) + 1) * DAY_MS);
}

export function day(date: Date): Html {
  const iso = date.toISOString();
  return html`<time datetime="${iso}">${iso.slice(0, 10)}</time>`;
}

export function time(date: Date | string): Html {
  const iso = new Date(date).toISOString();
  return html`<time datetime="${iso}"><span>${iso.slice(0, 10)}</span> <span>${iso.slice(11, 19)} UTC</span></time>`;
}
