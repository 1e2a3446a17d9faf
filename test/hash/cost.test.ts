import { expect, test } from 'vitest';
import { z } from 'zod';
import { costSchema, DEFAULT_COST, isWeak } from '../../src/hash/cost.js';

test("the default is OWASP's minimum", () => {
  expect(costSchema.parse({})).toEqual({ memoryCost: 19456, timeCost: 2, parallelism: 1 });
  expect(isWeak(DEFAULT_COST)).toBe(false);
});

test.each([
  [47104, 1],
  [19456, 2],
  [12288, 3],
  [9216, 4],
  [7168, 5],
  [7168, 50],
])('%i KiB is the least for %i passes, unless allowWeak is set', (memoryCost, timeCost) => {
  expect(costSchema.safeParse({ memoryCost, timeCost }).success).toBe(true);
  const weak = { memoryCost: memoryCost - 1, timeCost };
  expect(costSchema.safeParse(weak).error.issues[0].message).toMatch(new RegExp(`${memoryCost}.*allowWeak`));
  expect(isWeak(costSchema.parse({ ...weak, allowWeak: true }))).toBe(true);
});

test.each([
  { memory: 19456 },
  { memoryCost: '19456' },
  { memoryCost: 19456.5 },
  { memoryCost: 19456 * 1024 },
  { memoryCost: 2 ** 21, timeCost: 9 },
  { memoryCost: 15, parallelism: 2 },
  { timeCost: 0 },
  { parallelism: 256 },
])('%j is refused even with allowWeak, in one message', (cost) => {
  expect(costSchema.safeParse({ ...cost, allowWeak: true }).error.issues).toHaveLength(1);
});

test('the JSON schema has no required field and allows no unknown one', () => {
  const schema = z.toJSONSchema(costSchema, { io: 'input' });
  expect([schema.required, schema.additionalProperties]).toEqual([undefined, false]);
});
