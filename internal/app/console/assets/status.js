// Polls the worker's status on every page, so that the charts have a past when they are opened.

import { get, pause } from './api.js';
import { h, number } from './dom.js';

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

function record(status) {
  const time = Date.now() / 1000;
  const last = worker.samples.at(-1);
  const sameRun = last && worker.status.started === status.started;
  const { transactions } = status.counters;
  const rate = sameRun ? (transactions - last.transactions) / (time - last.time) : 0;
  worker.samples = worker.samples.filter((sample) => sample.time > time - historySeconds);
  worker.samples.push({ time, transactions, rate, lag: status.lag_seconds, retained: status.retained_wal_bytes });
  Object.assign(worker, { status, error: null });
}

// onStatus calls show now and after each poll, until the page is left.
export function onStatus(show, signal) {
  worker.addEventListener('change', show, { signal });
  show();
}

export function progress({ task, phase, done, total }) {
  return h('label', { class: 'progress' },
    h('span', {}, `${task}: ${phase}`, total > 0 && ` ${number(done)} of ${number(total)}`),
    h('progress', total > 0 ? { value: done, max: total } : {}));
}
