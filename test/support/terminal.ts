import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onFinish } from './finish.js';
import { succeeds } from './tools.js';
import { waitFor } from './wait.js';

/** util-linux's `script` provides the pseudo-terminal. */
export const hasTerminal = () => succeeds('script', '--version');

/** Runs a shell command on a terminal. `screen` is all that a person would see, echoed typing included. */
export function startInTerminal(command: string, { cwd, env }) {
  const child = spawn('script', ['--quiet', '--return', '--command', command, '/dev/null'], {
    cwd,
    env: { ...process.env, SHELL: '/bin/sh', TERM: 'xterm', ...env },
  });
  onFinish(() => void child.kill('SIGKILL'));
  let screen = '';
  let answered = 0;
  child.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
  });
  return {
    result: once(child, 'close').then(([code]) => ({ code, screen })),
    async answer(question: string, typed: string) {
      const asked = () => screen.includes(question, answered);
      await waitFor(() => asked() || child.exitCode !== null);
      if (!asked()) throw new Error(`The program never asked "${question}". It printed:\n${screen}`);
      answered = screen.length;
      child.stdin.write(`${typed}\r`);
    },
  };
}
