// Polls the worker's status on every page, so that the charts have a past when they are opened.

import { get, pause } from './api.js';
import { badge, h, number } from './dom.js';

export const historySeconds = 120;

export const worker = Object.assign(new EventTarget(), { status: null, error: null, samples: [] });

export async function poll(signal) {
  while (!signal.aborted) {
    try {
      record(await get('status', {}, AbortSignal.any([signal, AbortSignal.timeout(5000)])));
    } catch (error) {
      if (signal.aborted) return;
      worker.error = error;
    }
    worker.dispatchEvent(new Event('change'));
    await pause(1000);
  }
}

// The worker asks PostgreSQL once a second how far its log goes. An older confirmation means that it is held up.
const longestConfirmation = 2.5;
export const isHeldUp = ({ lag_seconds: unconfirmed }) => unconfirmed > longestConfirmation;

function record(status) {
  const time = Date.now() / 1000;
  const before = worker.status?.started === status.started ? worker.status : status;
  const elapsed = time - (worker.samples.at(-1)?.time ?? 0);
  // A worker that is held up has published nothing to take the lag from.
  const lag = (share) => (isHeldUp(status) ? status.lag_seconds : quantile(before.lag, status.lag, share) ?? 0);
  worker.samples = worker.samples.filter((sample) => sample.time > time - historySeconds);
  worker.samples.push({
    time,
    lag: lag(0.5),
    slowLag: lag(0.99),
    request: quantile(before.requests, status.requests, 0.5),
    slowRequest: quantile(before.requests, status.requests, 0.99),
    rate: (status.counters.transactions - before.counters.transactions) / elapsed,
    retained: status.retained_wal_bytes,
  });
  Object.assign(worker, { status, error: null });
}

// quantile is of the samples that a histogram gained between two polls, or null if it gained none.
// As Prometheus does, it takes the samples of a bucket to be evenly spread.
function quantile(before, after, share) {
  const rank = share * (after.total - before.total);
  if (rank === 0) return null;
  const counts = after.counts.map((count, i) => count - (before.counts?.[i] ?? 0));
  const i = counts.findIndex((count) => count >= rank);
  if (i < 0) return after.bounds.at(-1);
  const [low, below] = i ? [after.bounds[i - 1], counts[i - 1]] : [0, 0];
  return low + ((after.bounds[i] - low) * (rank - below)) / (counts[i] - below);
}

// tableName is the policy's own name for a table, such as a 1C document's, where it has one.
export const tableName = (name) => (Object.hasOwn(worker.status?.aliases ?? {}, name) ? worker.status.aliases[name] : name);

export function stateBadge(state) {
  return badge(state === 'ready' ? 'good' : ['starting', 'building', 'catching_up'].includes(state) ? 'wary' : 'bad', state.replace('_', ' '));
}

// onStatus calls show now and after each poll, until the page is left.
export function onStatus(show, signal) {
  worker.addEventListener('change', show, { signal });
  show();
}

export function progress({ task, phase, table, done, total }) {
  return h('label', { class: 'progress' },
    h('span', {}, `${task}: ${phase}`, table && ` ${tableName(table)}`, total > 0 && ` ${number(done)} of ${number(total)}`),
    h('progress', total > 0 ? { value: done, max: total } : {}));
}
