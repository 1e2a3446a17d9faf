import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { RehashError } from '../../errors.js';

/** Room for some ten thousand known accounts. */
const MAX_MEBIBYTES = 4;

const READ_FAILURES: Record<string, string> = {
  ENOENT: 'does not exist',
  ENOTDIR: 'does not exist',
  ENAMETOOLONG: 'does not exist',
  EISDIR: 'is a folder',
  EACCES: 'may not be read by this user',
};

/**
 * Read a file or a pipe as editors and shells save it, and return its text with "\n" line ends.
 * @param what The kind of file, for messages: "key file".
 */
export function readTextFile(path: string, what: string): Promise<string> {
  return readText(path, `${what} ${JSON.stringify(path)}`);
}

/** As `readTextFile`, but messages call the file `name` and never show its path. */
export async function readText(path: string, name: string): Promise<string> {
  const bytes = await readBytes(path, name);
  const text = decode(bytes);
  if (text === undefined || text.includes('\0')) {
    throw new RehashError('BAD_FILE', `The ${name} is not UTF-8 or UTF-16 text.`, 'Save it as plain text in UTF-8.');
  }
  // A file that was converted or joined may have a second byte-order mark.
  return text.replace(/^\uFEFF+/, '').replace(/\r{0,2}\n|\r/g, '\n');
}

async function readBytes(path: string, name: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    // Standard input can be a socket, which Linux will not open by name.
    const stream: Readable = path === '/dev/stdin' ? process.stdin : createReadStream(path);
    for await (const chunk of stream) {
      size += chunk.length;
      if (size > MAX_MEBIBYTES * 2 ** 20) break;
      chunks.push(chunk);
    }
  } catch (error) {
    const { code = 'unknown error' } = error as NodeJS.ErrnoException;
    throw new RehashError(
      'BAD_FILE',
      `The ${name} ${READ_FAILURES[code] ?? `cannot be read (${code})`}.`,
      code === 'EACCES' ? 'Check its owner and permissions.' : 'Check the path.',
    );
  }
  if (size > MAX_MEBIBYTES * 2 ** 20) {
    throw new RehashError('BAD_FILE', `The ${name} is larger than ${MAX_MEBIBYTES} MiB.`, 'Is it the right file?');
  }
  return Buffer.concat(chunks);
}

function decode(bytes: Buffer): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    // A legacy code page is not guessed: a wrong guess would change a key or a password silently.
    return undefined;
  }
}

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // UTF-8 text has no zero byte. In UTF-16 each ASCII character has one, on the side that tells the byte order.
  const zeros = { even: 0, odd: 0 };
  for (let at = bytes.indexOf(0); at !== -1; at = bytes.indexOf(0, at + 1)) zeros[at % 2 ? 'odd' : 'even']++;
  if (Math.max(zeros.even, zeros.odd) <= bytes.length / 4) return 'utf-8';
  return zeros.odd > zeros.even ? 'utf-16le' : 'utf-16be';
}
