// Grants and revocations as they happen, newest first. It listens on every page, so that it has a past when opened.

import { follow, pause } from './api.js';
import { badge, card, code, empty, field, fill, h, loading, lookupLink, notice, row, rowRights, sample, table } from './dom.js';
import { tableName } from './status.js';

const longestPast = 200;
const stream = Object.assign(new EventTarget(), { events: [], state: 'connecting' });

function announce(state) {
  stream.state = state;
  stream.dispatchEvent(new Event('change'));
}

export async function followFeed(signal) {
  const receive = (event) => {
    if (event.kind !== 'connected') stream.events = [{ ...event, time: new Date() }, ...stream.events.slice(0, longestPast - 1)];
    announce('live');
  };
  while (!signal.aborted) {
    await follow('feed', receive, signal).catch(() => {}); // However it ended, the page says so and tries again.
    if (stream.state === 'live') receive({ kind: 'gap' });
    announce('cut');
    await pause(2000);
  }
}

export function feed(signal) {
  const connection = h('div');
  const list = h('div', { id: 'events' });
  const filter = h('input', { type: 'search', id: 'filter', input: () => draw() });
  const paused = h('input', { type: 'checkbox', change: () => draw() });
  let scheduled = false;

  function draw() {
    scheduled = false;
    fill(connection, stream.state === 'connecting' && loading('Connecting…'), stream.state === 'cut' && notice('bad', 'The feed is cut off. Trying again…'));
    // Redrawing would take the focus from a link in the list.
    if (paused.checked || list.contains(document.activeElement)) return;
    const rows = stream.events.map(cells).map(row).filter((line) => line.textContent.includes(filter.value));
    const nothing = stream.events.length ? 'No event matches the filter.' : 'Nothing has changed since this tab was opened.';
    fill(list, rows.length ? table(['Time', 'Event', 'Users', 'Table', 'Right', 'Keys', 'Position'], []) : empty(nothing));
    list.querySelector('tbody')?.append(...rows);
  }

  stream.addEventListener('change', () => {
    if (!scheduled) setTimeout(draw, 100);
    scheduled = true;
  }, { signal });
  draw();
  return card('Grants and revocations',
    h('div', { class: 'controls' }, field('Filter', filter), h('label', { class: 'tick' }, paused, 'Pause')), connection, list);
}

const tones = { granted: 'good', revoked: 'bad', inserted: 'plain', deleted: 'plain' };
const audiences = { reset: 'everyone', generation: 'everyone', inserted: 'unrestricted users', deleted: 'unrestricted users' };
const notes = {
  reset: 'Their roles or rules changed, so any of their sets may have.',
  large: 'A change that reaches too many users or rows to list.',
  generation: 'The index was built again.',
  gap: 'Some events were missed here.',
};

function cells({ time, kind, table: name = '', view = '', users = [], user_count: userCount, keys = [], key_count: keyCount, position }) {
  const right = rowRights.includes(view) ? view : 'read';
  const one = userCount === 1 ? { user: users[0] } : {};
  return [
    time.toLocaleTimeString('sv'),
    badge(tones[kind] ?? 'wary', kind),
    userCount ? sample(users.map((user) => lookupLink({ user }, user)), userCount) : h('span', { class: 'quiet' }, audiences[kind]),
    tableName(name), view,
    notes[kind] ?? sample(keys.map((key) => lookupLink({ ...one, table: name, key, right }, key)), keyCount),
    position && code(position),
  ];
}
