import { onTestFinished } from 'vitest';

const afterFile = [];

/** Run `action` when the current test finishes or, from `beforeAll`, when the file does. Last in, first out. */
export function onFinish(action) {
  try {
    onTestFinished(action);
  } catch {
    afterFile.push(action);
  }
}

export async function finishFile() {
  while (afterFile.length > 0) await afterFile.pop()();
}
