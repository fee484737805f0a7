// Signs in, and shows the page that the address names.

import { session, signIn, token } from './api.js';
import { badge, card, code, counted, field, fill, h, notice } from './dom.js';
import { feed, followFeed } from './feed.js';
import { lookup } from './lookup.js';
import { overview } from './overview.js';
import { policy } from './policy.js';
import { searchBox } from './search.js';
import { poll, stateBadge, worker } from './status.js';

const pages = new Map([['overview', overview], ['lookup', lookup], ['feed', feed], ['policy', policy]]);
const main = document.querySelector('main');
const nav = document.querySelector('nav');
const search = fill(document.querySelector('search'), searchBox());
const state = document.getElementById('state');
let visit = new AbortController();
let background = null;

function route() {
  const carried = location.hash.match(/^#token=(.+)/);
  if (carried) {
    signIn(decodeURIComponent(carried[1]));
    history.replaceState(null, '', '#overview');
  }
  if (!token()) return askForToken(false);
  if (!background) {
    background = new AbortController();
    poll(background.signal);
    followFeed(background.signal);
  }
  const [asked, query] = location.hash.slice(1).split('?');
  const name = pages.has(asked) ? asked : 'overview';
  nav.hidden = search.hidden = false;
  for (const link of nav.children) link.ariaCurrent = link.hash === `#${name}` ? 'page' : null;
  const title = nav.querySelector('[aria-current]').textContent;
  document.title = `${title} · allowset`;
  visit.abort();
  visit = new AbortController();
  const focused = main.contains(document.activeElement) || search.contains(document.activeElement);
  fill(main, h('h1', { class: 'unseen' }, title), pages.get(name)(visit.signal, new URLSearchParams(query)));
  if (focused) main.focus({ preventScroll: true });
}

function askForToken(refused) {
  visit.abort();
  background?.abort();
  background = null;
  nav.hidden = search.hidden = true;
  fill(state);
  const input = h('input', { type: 'password', id: 'token', required: true, autocomplete: 'off' });
  const submit = (event) => {
    event.preventDefault();
    signIn(input.value.trim());
    route();
  };
  fill(main, h('div', { class: 'narrow' }, card('Sign in',
    refused && notice('bad', 'The worker refused that token.'),
    h('p', {}, 'Enter the worker’s ', code('--admin-token'), '. If it has none, its log names the file that holds the console’s token.'),
    h('form', { submit }, field('Admin token', input), h('button', { class: 'primary' }, 'Sign in')))));
  input.focus();
}

worker.addEventListener('change', () => {
  const stopped = worker.status?.state === 'ready' && worker.status.tables.filter((table) => table.state !== 'ready').length;
  const next = worker.error ? badge('bad', 'no answer') : stopped ? badge('wary', `${counted(stopped, 'table')} not ready`) : stateBadge(worker.status.state);
  if (state.textContent !== next.textContent) fill(state, next);
});
session.addEventListener('refused', () => askForToken(true));
window.addEventListener('hashchange', route);
route();
