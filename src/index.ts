export type { Config, KnownAccount } from './config.js';
export { type ErrorCode, RehashError } from './errors.js';
export type { Scheme } from './legacy/scheme.js';
export { type AbortOptions, type AbortResult, abort } from './migration/abort.js';
export { type CutoverOptions, type CutoverResult, cutover } from './migration/cutover.js';
export { type Failure, type FailuresResult, failures } from './migration/failures.js';
export { type FinalizeOptions, type FinalizeResult, finalize } from './migration/finalize.js';
export { type InitOptions, type InitResult, init } from './migration/init.js';
export {
  type DecryptOptions,
  decrypt,
  decryptAndHash,
  type EncryptOptions,
  encrypt,
  type HashOptions,
  hashPassword,
} from './migration/one-password.js';
export type { RehashEvent, StepOptions } from './migration/options.js';
export { type PauseResult, pause, resume } from './migration/pause.js';
export { type PlanOptions, type PlanResult, plan } from './migration/plan.js';
export { type PrepareOptions, type PrepareResult, prepare } from './migration/prepare.js';
export { type RunOptions, type RunResult, run } from './migration/run.js';
export { type ScrubOptions, type ScrubResult, scrub } from './migration/scrub.js';
export { type Status, status } from './migration/status.js';
export { type VerifyOptions, type VerifyResult, verify } from './migration/verify.js';
export type { SourceRow } from './source-row.js';
