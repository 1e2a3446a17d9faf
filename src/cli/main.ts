#!/usr/bin/env node
import { constants } from 'node:os';

const stop = new AbortController();
let signalExitCode: number | undefined;

for (const name of ['SIGINT', 'SIGTERM'] as const) {
  process.on(name, () => {
    const code = 128 + constants.signals[name];
    if (signalExitCode !== undefined) process.exit(code);
    signalExitCode = code;
    stop.abort();
  });
}
// A reader that has gone away, as after `| head`, is no reason to stop the job.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

// Loaded only now, so that a signal during the load is handled too: process 1 of a container would ignore it.
const { runProgram } = await import('./program.js');
const exitCode = await runProgram(process.argv.slice(2), stop.signal);

// Output to a pipe may still be queued. Nothing else is waited for: a dead connection would never close.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit(signalExitCode ?? exitCode);
