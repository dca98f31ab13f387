import type { Counter, Histogram, MeterProvider } from '@opentelemetry/api';
import type { Check } from './refusal.ts';

const SOURCE_KINDS = ['keystore', 'revocation', 'crl', 'licence'] as const;
export type SourceKind = (typeof SOURCE_KINDS)[number];

interface Instruments {
  readonly source: MeterProvider;
  readonly calls: Counter;
  readonly duration: Histogram;
  readonly fetches: Counter;
}

const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/**
 * The global under which every 1.x copy of `@opentelemetry/api` registers the host's SDK. It is read directly because a
 * copy of our own would silently ignore an SDK that an older copy registered.
 */
const HOSTS_API: unique symbol = Symbol.for('opentelemetry.js.api.1');
const globals: typeof globalThis & { [HOSTS_API]?: { metrics?: MeterProvider } } = globalThis;

let cached: Instruments | undefined;

function instrumentsOf(source: MeterProvider): Instruments {
  const meter = source.getMeter('oidc-provider-obie-dcr');
  const fetches = meter.createCounter('obie_dcr.fetches', {
    unit: '{fetch}',
    description: 'Requests for outside answers',
  });
  // An alert that compares failures with successes needs both series, also for a source that has never worked.
  for (const kind of SOURCE_KINDS) for (const outcome of ['ok', 'failed']) fetches.add(0, { kind, outcome });
  return {
    source,
    fetches,
    calls: meter.createCounter('obie_dcr.calls', { unit: '{call}', description: 'Calls of TPPs' }),
    duration: meter.createHistogram('obie_dcr.call.duration', {
      unit: 's',
      description: 'How long calls of TPPs took',
      advice: { explicitBucketBoundaries: BUCKETS },
    }),
  };
}

/** Looks for the host's SDK each time, as it may start after the plugin. */
function instruments(): Instruments | undefined {
  const source = globals[HOSTS_API]?.metrics;
  if (cached?.source !== source) cached = source && instrumentsOf(source);
  return cached;
}

/** Lets an SDK that is already running report the zeros before the first fetch. */
export function startMetrics(): void {
  instruments();
}

/**
 * `call` becomes a label, so it must never be a caller's text: give a registration call's or a provider route's name.
 */
export function measureCall(call: string, status: number, check: Check | undefined, startedAt: number): void {
  const meter = instruments();
  const outcome = status < 400 ? 'ok' : status < 500 ? 'refused' : 'unavailable';
  meter?.calls.add(1, { call, outcome, check: check ?? 'none' });
  meter?.duration.record((performance.now() - startedAt) / 1000, { call, outcome });
}

export function countFetch(kind: SourceKind, outcome: 'ok' | 'failed'): void {
  instruments()?.fetches.add(1, { kind, outcome });
}
