// The worker's state, its charts and its sizes.

import { chart } from './chart.js';
import { bytes, card, code, counted, empty, fill, h, loading, moment, notice, number, seconds, shortHash, table } from './dom.js';
import { onStatus, progress, worker } from './status.js';

export function overview(signal) {
  const alerts = h('div', { class: 'stack' });
  const charts = h('div', { class: 'columns three' });
  const details = h('div', { class: 'columns' });
  onStatus(() => {
    const { status, error, samples } = worker;
    renew(alerts, error && notice('bad', error.message, status && ' The figures below are the last that it gave.'),
      status ? notices(status) : !error && loading());
    if (!status) return;
    fill(charts,
      chart('Lag', samples, 'lag', seconds, 2),
      chart('Transactions a second', samples, 'rate', number, 4),
      chart('Retained WAL', samples, 'retained', bytes, 1 << 20));
    renew(details, card('Index', facts(status)), card('Protected tables', tables(status)));
  }, signal);
  return [alerts, charts, details];
}

// renew leaves unchanged text in place, so that it can be selected and is not read aloud again.
function renew(place, ...children) {
  const next = fill(h('div'), children);
  if (next.textContent !== place.textContent) fill(place, [...next.children]);
}

const notices = (status) => [
  status.reason && notice(['failed', 'stale'].includes(status.state) ? 'bad' : 'wary', status.reason),
  status.warnings?.map((warning) => notice('wary', warning)),
  status.progress && h('div', { class: 'card' }, progress(status.progress)),
];

function facts({ stamp, policy, users, sizes, counters, started, ...status }) {
  const pairs = [
    ['Position', [code(stamp.position), `, ${bytes(status.lag_bytes)} behind PostgreSQL`]],
    ['Policy', policy.hash ? [code(shortHash(policy.hash)), policy.activated && `, since ${moment(policy.activated)}`] : 'none yet'],
    ['Users', number(users)],
    ['Rows followed', number(sizes.rows)],
    ['On disk', bytes(sizes.disk_bytes)],
    ['Cache', `${bytes(sizes.cache_bytes)} of ${bytes(sizes.cache_limit_bytes)}`],
    ['Running since', moment(started)],
    ['In that time', [counted(counters.transactions, 'transaction'), counted(counters.rebuilds, 'rebuild'), counted(counters.errors, 'error')].join(', ')],
    ['Last verify', status.last_verify ? `${moment(status.last_verify)}, ${counted(status.last_verify_differences, 'difference')}` : 'none yet'],
  ];
  return h('dl', {}, pairs.map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]));
}

function tables(status) {
  if (!status.tables?.length) return empty('No table is indexed yet.');
  return table(['Table', 'Rows'], status.tables.map(({ name, rows }) => [name, number(rows)]));
}
