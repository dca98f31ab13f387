/** How far a TPP's, a directory's or a responder's clock may differ from ours, in seconds. */
export const CLOCK_SKEW = 30;

/** Seconds since 1970, the unit of every time in this package. */
export function epoch(date?: Date): number {
  return Math.floor((date?.getTime() ?? Date.now()) / 1000);
}

/** A time for a person to read. */
export function dated(seconds: number): string {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? String(seconds) : date.toISOString().replace(/\.\d+Z$/, 'Z');
}
