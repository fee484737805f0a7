// The page that an admin keeps open: the worker's plots, each table's state, and where its time goes.

import { chart } from './chart.js';
import { badge, bytes, card, code, counted, empty, fill, h, loading, lookupLink, moment, notice, number, seconds, shortHash, spaced, table } from './dom.js';
import { isHeldUp, onStatus, progress, stateBadge, tableName, worker } from './status.js';

const plots = [
  { id: 'lag', title: 'Lag', key: 'lag', tail: 'slowLag', format: seconds, leastTop: 0.01, idle: 'caught up' },
  { id: 'requests', title: 'Request time', key: 'request', tail: 'slowRequest', format: seconds, leastTop: 0.001, idle: 'idle' },
  { title: 'Transactions/s', key: 'rate', format: number, leastTop: 10 },
  { title: 'Retained WAL', key: 'retained', format: bytes, leastTop: 1 << 20 },
];

const panels = [['tables', 'Tables', tables], ['index', 'Index', facts], ['rules', 'Dearest rules', rules], ['changes', 'Dearest changes in the last hour', changes]];

export function overview(signal) {
  const alerts = h('div', { class: 'stack' });
  const charts = h('div', { class: 'columns four' });
  const bodies = panels.map(([id]) => h('div', { id }));
  const details = h('div', { class: 'columns', hidden: true }, panels.map(([, title], i) => card(title, bodies[i])));
  onStatus(() => {
    const { status, error, samples } = worker;
    renew(alerts, error && notice('bad', error.message, status && ' The figures below are the last that it gave.'),
      status ? notices(status) : !error && loading());
    if (!status) return;
    fill(charts, plots.map((plot) => chart(plot, samples)));
    details.hidden = false;
    panels.forEach(([, , draw], i) => renew(bodies[i], draw(status)));
  }, signal);
  return [alerts, charts, details];
}

// renew leaves unchanged text in place, so that it can be selected and is not read aloud again.
// It also keeps the focus and the scroll position.
function renew(place, ...children) {
  const next = fill(h('div'), children);
  if (next.textContent === place.textContent) return;
  const focusable = () => [...place.querySelectorAll('a, .scroll')];
  const focused = focusable().indexOf(document.activeElement);
  const { scrollTop = 0, scrollLeft = 0 } = place.querySelector('.scroll') ?? {};
  fill(place, [...next.children]);
  place.querySelector('.scroll')?.scrollTo(scrollLeft, scrollTop);
  focusable()[focused]?.focus({ preventScroll: true });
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

// The tables that need attention come first.
function tables(status) {
  if (!status.tables?.length) return empty('No table is indexed yet.');
  const ordered = status.tables.toSorted((a, b) => (a.state === 'ready') - (b.state === 'ready'));
  return table(['Table', 'State', 'Rows', 'Behind by'], ordered.map((one) => [
    [tableName(one.name), one.reason !== status.reason && h('div', { class: 'quiet' }, one.reason)],
    spaced([stateBadge(one.state), one.state !== 'ready' && (one.answering ? badge('plain', 'still answering') : badge('bad', 'not answering'))]),
    number(one.rows),
    isHeldUp(one) ? seconds(one.lag_seconds) : h('span', { class: 'quiet' }, 'caught up'),
  ]));
}

function rules({ costs }) {
  if (!costs.rules.length) return empty('Nobody has fetched a set yet.');
  return table(['Rule', 'Sets made', 'In all', 'Slowest'], costs.rules.map((cost) => [
    `${tableName(cost.table)} · ${cost.right}`, number(cost.sets), seconds(cost.seconds),
    [`${seconds(cost.slowest_seconds)}, for `, lookupLink({ user: cost.slowest_user }, cost.slowest_user)],
  ]));
}

function changes({ costs }) {
  if (!costs.changes.length) return empty('Nothing has changed.');
  return table(['Time', 'Took', 'Changed', 'Position'], costs.changes.map((cost) => {
    const most = Object.entries(cost.rows).sort(([, a], [, b]) => b - a);
    const what = most.slice(0, 2).map(([name, rows]) => `${counted(rows, 'row')} of ${tableName(name)}`).join(', ');
    return [new Date(cost.applied).toLocaleTimeString('sv'), seconds(cost.seconds), what + (most.length > 2 ? ', …' : ''), code(cost.position)];
  }));
}
