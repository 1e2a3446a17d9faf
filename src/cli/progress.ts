import { formatDuration, formatNumber } from '../format.js';
import type { Progress } from '../migration/options.js';

export function progressLine(progress: Progress): string {
  return `${progress.step}: ${figuresOf(progress).join(', ')}`;
}

/** Never as wide as the terminal, where it would wrap and could no longer be redrawn. The bar gives way first. */
export function progressBar(progress: Progress, columns: number): string {
  const { step, done, total } = progress;
  const figures = figuresOf(progress).join(', ');
  const width = Math.min(columns - step.length - figures.length - 5, 30);
  if (width < 0) return figures.slice(0, columns - 1);
  if (width < 8 || !total) return `${step}: ${figures}`;
  const filled = Math.floor(width * Math.min(done / total, 1));
  return `${step} [${'#'.repeat(filled)}${'-'.repeat(width - filled)}] ${figures}`;
}

function figuresOf({ done, total, failed, rate, waiting }: Progress): string[] {
  const count = total === null ? formatNumber(done) : `${formatNumber(done)} of ${formatNumber(total)}`;
  const failures = failed > 0 ? [`${formatNumber(failed)} failed`] : [];
  if (waiting) return [count, ...failures, waiting.startsWith('for ') ? `waiting ${waiting}` : waiting];
  const left = total !== null && rate > 0 ? [`${formatDuration(Math.max(total - done, 0) / rate)} left`] : [];
  return [count, ...(rate > 0 ? [`${formatNumber(rate)}/s`] : []), ...failures, ...left];
}
