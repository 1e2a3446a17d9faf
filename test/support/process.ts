import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onFinish } from './finish.js';
import { waitFor } from './wait.js';

export type ProcessOptions = {
  /** Added to this process's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string | Buffer;
  uid?: number;
  gid?: number;
};

/** Start a program, which is killed if it outlives the test. */
export function startProcess(program: string, args: string[], { env, input, ...options }: ProcessOptions = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  // A program may end without reading its input.
  child.stdin.on('error', () => {}).end(input);

  let ended = false;
  const result = once(child, 'close').then(([code, signal]) => {
    ended = true;
    return { code, signal, ...output, json: parseIfJson(output.stdout) };
  });
  onFinish(async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  });

  async function waitForStderr(pattern: RegExp | string) {
    const seen = () => (typeof pattern === 'string' ? output.stderr.includes(pattern) : output.stderr.match(pattern));
    // A time-out is reported below, with the output.
    await waitFor(() => ended || seen()).catch(() => {});
    if (!seen()) throw new Error(`The program never printed ${pattern}. It printed:\n${output.stderr}`);
  }

  return { child, stdout: () => output.stdout, stderr: () => output.stderr, waitForStderr, result };
}

function parseIfJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
