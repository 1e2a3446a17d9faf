import { randomBytes } from 'node:crypto';
import type { Cost } from './cost.js';
import type { StartedEngine } from './engine-choice.js';
import type { ComputeTag } from './libraries.js';
import { formatHash, SALT_BYTES, TAG_BYTES } from './phc.js';

interface KnownAnswer {
  input: { password: string; saltHex: string };
  hash: string;
}

export async function makeKnownAnswer(reference: ComputeTag, cost: Cost): Promise<KnownAnswer> {
  const password = ' self-check é€🔑 ';
  const salt = randomBytes(SALT_BYTES);
  const tag = await reference(password, { variant: 'argon2id', version: 19, cost, salt, tagBytes: TAG_BYTES });
  return { input: { password, saltHex: salt.toString('hex') }, hash: formatHash(cost, salt, tag) };
}

/**
 * Whether each thread gets the known answer in each place of a batch. The other places hold other passwords, so that
 * hashes which disturb their neighbours are caught.
 */
export async function reproduces({ pool, sizing }: StartedEngine, known: KnownAnswer): Promise<boolean> {
  const { threads, width } = sizing;
  // An idle pool gives each thread an equal run of consecutive calls: here a square, with the answer on its diagonal.
  const verdicts = Array.from({ length: threads * width * width }, async (_, n) => {
    const onDiagonal = n % width === Math.floor(n / width) % width;
    const hash = await pool.run(onDiagonal ? known.input : `neighbour ${n}`);
    return onDiagonal === (hash === known.hash);
  });
  return (await Promise.all(verdicts)).every(Boolean);
}
