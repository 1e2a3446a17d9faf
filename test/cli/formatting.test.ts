import { expect, test } from 'vitest';
import { seconds, wholeNumber } from '../../src/cli/options.js';
import { progressBar } from '../../src/cli/progress.js';
import { formatBytes, formatDuration } from '../../src/format.js';

test('durations are read as people write them', () => {
  const typed = ['90', '0.5s', '500ms', '50m', '50min', '1h30m', '1H 30M', '2d'];
  expect(typed.map(seconds)).toEqual([90, 0.5, 0.5, 3000, 3000, 5400, 5400, 172_800]);
  for (const text of ['', '0', '-5s', '5x', '1h30', 'm', '1e3', '21d']) expect(() => seconds(text), text).toThrow();
});

test('counts may have thousands separators, and nothing else', () => {
  expect(['10000', '10,000', '10_000'].map(wholeNumber(10_000))).toEqual([10_000, 10_000, 10_000]);
  for (const text of ['', '0', '1,5', '1.5', '1e3', '10001']) expect(() => wholeNumber(10_000)(text), text).toThrow();
});

test('the bar shows rows, rate, failures and time left, and fits any terminal', () => {
  const progress = { step: 'hashing', done: 2_000_000, total: 8_000_000, failed: 12, rate: 400, waiting: null };
  expect(progressBar(progress, 80)).toBe(
    'hashing [##---------] 2,000,000 of 8,000,000, 400/s, 12 failed, 4 h 10 min left',
  );
  for (let columns = 1; columns < 200; columns++) expect(progressBar(progress, columns).length).toBeLessThan(columns);
});

test('durations and sizes are rounded to a unit that suits them', () => {
  expect([0.04, 2.55, 59, 600, 7200, 200_000].map(formatDuration)).toEqual([
    '0 s',
    '2.5 s',
    '59 s',
    '10 min',
    '2 h 0 min',
    '2.3 days',
  ]);
  expect([0, 1536, 800 * 1024 ** 2].map(formatBytes)).toEqual(['0 bytes', '1.5 kB', '800 MB']);
});
