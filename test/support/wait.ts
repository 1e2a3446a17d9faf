import { setTimeout as sleep } from 'node:timers/promises';

/** Poll until `condition` gives something truthy, and return that. */
export async function waitFor(condition, { timeoutMs = 60_000 } = {}) {
  const deadline = Date.now() + timeoutMs;
  do {
    const value = await condition();
    if (value) return value;
    await sleep(20);
  } while (Date.now() < deadline);
  throw new Error(`Still not true after ${timeoutMs} ms: ${condition}`);
}
