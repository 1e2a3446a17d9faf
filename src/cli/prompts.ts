import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import type { KnownAccount } from '../config.js';
import { RehashError } from '../errors.js';
import { printable } from './printable.js';

export function isInteractive(): boolean {
  return process.stdin.isTTY === true && process.stderr.isTTY === true;
}

/** With `secret`, nothing typed is shown, and nothing is trimmed. */
export async function ask(question: string, signal: AbortSignal, { secret = false } = {}): Promise<string> {
  const prompt = `${printable(question)} `;
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({
    input: process.stdin,
    output: secret ? nowhere : process.stderr,
    terminal: true,
    historySize: 0,
  });
  // In raw mode Ctrl-C is a key, and no signal.
  terminal.on('SIGINT', () => process.emit('SIGINT', 'SIGINT'));
  if (secret) process.stderr.write(prompt);
  try {
    const answer = await new Promise<string>((resolve, reject) => {
      terminal.once('close', () =>
        reject(new RehashError('NOT_CONFIRMED', 'The input ended without an answer.', 'Run it again.')),
      );
      terminal.question(prompt, { signal }).then(resolve, reject);
    });
    return secret ? answer : answer.trim();
  } finally {
    terminal.close();
    if (secret) process.stderr.write('\n');
  }
}

export async function askYesOrNo(question: string, signal: AbortSignal): Promise<boolean> {
  return /^y(es)?$/i.test(await ask(`${question} [y/N]`, signal));
}

/** Asks for accounts until the user leaves the column empty. */
export async function askKnownAccounts(signal: AbortSignal): Promise<KnownAccount[]> {
  const accounts: KnownAccount[] = [];
  for (;;) {
    const which = accounts.length === 0 ? 'an account whose password you know' : 'another account';
    const column = await ask(`Column that picks out ${which}, such as email (Enter for none):`, signal);
    if (column === '') return accounts;
    const value = await ask(`Its ${column}:`, signal);
    const password = await ask('Its password (not shown):', signal, { secret: true });
    if (password !== '') accounts.push({ row: { [column]: value }, password });
  }
}
