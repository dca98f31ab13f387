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
