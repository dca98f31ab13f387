import type { SandboxTpp } from '../src/testing/index.ts';
import type { JsonObject } from '../src/text.ts';
import type { Server } from './rig.ts';

const IN_FLIGHT = 8;

/** A machine's speed drifts within seconds. With many short rounds, every process meets the same drift. */
export const SHORT_ROUNDS = { calls: 500, warmUp: 30, measured: 30 };
/** For work that takes long to prepare, or that needs a long round. */
const LONG_ROUNDS = { warmUp: 3, measured: 5 };

/** One request, signed beforehand. `check` throws if the answer is not the right one. */
export interface Call {
  tpp: SandboxTpp;
  method: string;
  path: string;
  headers?: Record<string, string>;
  body?: string;
  status: number;
  check?(body: JsonObject): void;
}

interface Figures {
  /** The CPU time of one request, in the server and in its database. */
  cpuMs: number;
  databaseMs: number;
  perSecond: number;
  p50: number;
  p99: number;
}

function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))] ?? Number.NaN;
}

export const times = (ratio: number): string => `${ratio.toFixed(2)} x`;

export async function send(server: Server, calls: Call[]): Promise<Figures> {
  const times: number[] = [];
  const queue = calls.values();
  const [before, databaseBefore] = [await server.usage(), server.database?.cpuMs() ?? 0];
  const started = performance.now();
  const caller = async (): Promise<void> => {
    for (const { tpp, status, check, ...request } of queue) {
      const sent = performance.now();
      const response = await server.connection(tpp).request(request);
      const text = await response.body.text();
      times.push(performance.now() - sent);
      if (response.statusCode !== status)
        throw new Error(`${request.method} ${request.path}: ${response.statusCode} ${text}`);
      check?.(JSON.parse(text));
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, caller));
  const seconds = (performance.now() - started) / 1000;
  return {
    cpuMs: ((await server.usage()).cpuMs - before.cpuMs) / calls.length,
    databaseMs: ((server.database?.cpuMs() ?? 0) - databaseBefore) / calls.length,
    perSecond: calls.length / seconds,
    p50: percentile(times, 0.5),
    p99: percentile(times, 0.99),
  };
}

const median = (values: number[]): number => percentile(values, 0.5);
/** A median of short rounds would leave out the rounds with a full garbage collection. */
const mean = (values: number[]): number => values.reduce((sum, value) => sum + value) / values.length;

function combined(all: Figures[], combine: (values: number[]) => number): Figures {
  const of = (name: keyof Figures): number => combine(all.map((figures) => figures[name]));
  return {
    cpuMs: of('cpuMs'),
    databaseMs: of('databaseMs'),
    perSecond: of('perSecond'),
    p50: of('p50'),
    p99: of('p99'),
  };
}

function shuffled<T>(items: T[]): T[] {
  const left = [...items];
  return items.flatMap(() => left.splice(Math.floor(Math.random() * left.length), 1));
}

/**
 * Runs the same work on every process of every side, in a new order in each round. Prints the mean round of each
 * process, and gives the median process of each side.
 */
export async function compare<const Sides extends readonly Server[][]>(
  title: string,
  sides: Sides,
  prepare: (server: Sides[number][number]) => Promise<Call[]>,
  count = LONG_ROUNDS,
): Promise<{ [Index in keyof Sides]: Figures }> {
  const rounds = new Map<Server, Figures[]>(sides.flatMap((side) => side.map((server) => [server, []])));
  for (let round = -count.warmUp; round < count.measured; round++) {
    for (const [server, measured] of shuffled([...rounds])) {
      const figures = await send(server, await prepare(server));
      if (round >= 0) measured.push(figures);
    }
  }

  function report(server: Server): Figures {
    const figures = combined(rounds.get(server) ?? [], mean);
    const { cpuMs, databaseMs, perSecond, p50, p99 } = figures;
    console.log(
      `  ${server.name.padEnd(12)}${cpuMs.toFixed(3)} ms CPU, ${databaseMs.toFixed(3)} in the database, ` +
        `${perSecond.toFixed(0)} a second, p50 ${p50.toFixed(1)} ms, p99 ${p99.toFixed(1)} ms`,
    );
    return figures;
  }
  console.log(`\n${title}`);
  return sides.map((side) => combined(side.map(report), median)) as { [Index in keyof Sides]: Figures };
}
