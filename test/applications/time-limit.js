import { mock } from 'node:test';

/** Starts a call, and lets `ms` pass at once for the timers that it sets as it starts. Gives the call's result. */
export function afterSkipping(ms, call) {
  mock.timers.enable({ apis: ['setTimeout'] });
  try {
    const result = call();
    mock.timers.tick(ms);
    return result;
  } finally {
    mock.timers.reset();
  }
}
